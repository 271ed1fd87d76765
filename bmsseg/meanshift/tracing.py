"""Measure the objective and the graph after every step."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bmsseg.compiled.sets import number_sets, unite_pairs
from bmsseg.meanshift.convergence import Trace
from bmsseg.meanshift.grid import Neighbourhoods
from bmsseg.meanshift.iterate import Schedule
from bmsseg.meanshift.kernels import RIM, TRICUBE, influences

_MOST_PAIRS = 10**10  # measuring a step then takes minutes


class Pairs(NamedTuple):
    """A block of the n × n matrices."""

    rows: np.ndarray
    columns: np.ndarray
    r2: np.ndarray  # (‖y_i − y_j‖ / h_ij)²
    weights: np.ndarray  # w_ij


def pairs_within_reach(near: Neighbourhoods) -> Iterator[Pairs]:
    if near.pairs > _MOST_PAIRS:
        raise ValueError(
            f"a trace is limited to {_MOST_PAIRS:,} pairs of neighbours a step, not "
            f"{near.pairs:,}: turn it off, or trace a part of the data"
        )
    points, weights, scales = near.cloud
    for batch, spans in enumerate(near.spans.tolist()):
        rows = np.arange(*near.batches[batch : batch + 2].tolist())
        columns = np.concatenate([np.arange(*span) for span in spans])
        r2 = cdist(points[rows], points[columns], "sqeuclidean")
        if scales is not None:
            r2 /= np.outer(scales[rows], scales[columns])
        yield Pairs(rows, columns, r2, np.outer(weights[rows], weights[columns].astype(float)))


class Recorder:
    def __init__(self, schedule: Schedule, n_given: int) -> None:
        self.schedule, self.n_given = schedule, n_given
        self.entries: list[dict[str, Any]] = []
        self.positions: list[np.ndarray] = []

    def record(self, n: int, blocks: Iterable[Pairs], travel: np.ndarray) -> None:
        """Add the state of `n` points, reached by moves of these squared lengths."""
        kernel, reach2 = self.schedule.kernel, self.schedule.reach**2
        places, components = np.arange(n, dtype=np.uint32), np.arange(n, dtype=np.uint32)
        rim_is_joined = influences(kernel, np.array([reach2])).item() > 0
        objective, edges, on_rim = 0.0, 0, False
        for rows, columns, r2, weights in blocks:
            within = r2 <= reach2 + RIM
            objective += float((weights * kernel.value(np.sqrt(r2)))[within].sum())
            joined = within if rim_is_joined else r2 < reach2 - RIM
            edges += int(joined.sum())
            on_rim |= bool((np.abs(r2 - reach2) <= RIM).any())
            for sets, linked in ((components, joined), (places, r2 <= self.schedule.still**2)):
                first, second = np.nonzero(linked)
                unite_pairs(sets, np.stack([rows[first], columns[second]], 1))
        n_points, n_components = number_sets(places), number_sets(components)
        closed = edges == (np.bincount(components) ** 2).sum()
        if kernel.collapses and self.schedule.exact:  # G is nowhere zero, however small
            n_components, closed, on_rim = 1, True, False
        # Under tricube G(0) = 0, so parting two coincident points joins them.
        fragile = kernel.code == TRICUBE and n_points < self.n_given
        self.entries.append(
            {
                "objective": objective,
                "largest_move": float(np.sqrt(travel.max())),
                "n_points": n_points,
                "n_components": n_components,
                "state": "singular" if n_points == n_components else "closed" if closed else "open",
                "stable": not (on_rim or fragile),
            }
        )

    def trace(self) -> Trace:
        columns = {name: np.array([row[name] for row in self.entries]) for name in self.entries[0]}
        return Trace(**columns, trajectories=np.stack(self.positions) if self.positions else None)
