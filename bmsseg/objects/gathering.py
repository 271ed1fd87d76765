"""Cluster the votes by blurring mean shift: confidence is a point's weight, and size its scale."""

from typing import NamedTuple

import numpy as np

from bmsseg.base.convergence import FIXED_POINT, Convergence
from bmsseg.core.cloud import Cloud
from bmsseg.core.grid import lay_grid
from bmsseg.core.iterate import blur
from bmsseg.core.kernels import KERNELS
from bmsseg.core.schedule import Watch, fast_schedule
from bmsseg.networks.votes import Votes

_BANDWIDTH = 0.55  # radii


class Gathered(NamedTuple):
    clusters: np.ndarray  # of each vote, from 0
    centres: np.ndarray
    convergence: Convergence


def gather(votes: Votes, cell: float) -> Gathered:
    """Votes that fall into one square of side `cell` start as one point."""
    if not len(votes.voters):
        nothing = Convergence(steps=0, reason=FIXED_POINT, settled=1.0)
        return Gathered(votes.voters, votes.centres, nothing)
    points = _points_of(votes.centres, cell)
    weights = np.bincount(points, votes.confidence)
    rows, columns, radii = (
        (np.bincount(points, values * votes.confidence) / weights).astype(np.float32)
        for values in (*votes.centres.T, votes.radii)
    )
    cloud = Cloud(np.stack([rows, columns], 1), weights.astype(np.float32), _BANDWIDTH * radii)
    low, high = np.array([[rows.min(), columns.min()], [rows.max(), columns.max()]])
    grid = lay_grid(low, high, (0, 1), cloud.largest_scale)
    outcome = blur(cloud, grid, fast_schedule(KERNELS["epanechnikov"], None), Watch())
    return Gathered(outcome.labels.take(points), outcome.centres, outcome.convergence)


def _points_of(centres: np.ndarray, cell: float) -> np.ndarray:
    rows, columns = (((along - along.min()) / cell).astype(np.intp) for along in centres.T)
    cells = rows * (columns.max() + 1) + columns
    taken = np.zeros(cells.max() + 1, np.bool_)
    taken[cells] = True
    places, numbers = np.flatnonzero(taken), np.empty(len(taken), np.int32)
    numbers[places] = np.arange(len(places))
    return numbers.take(cells).astype(np.intp)
