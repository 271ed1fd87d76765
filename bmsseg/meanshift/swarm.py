"""The points of a run, as they move and fuse."""

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns
from bmsseg.compiled.sets import number_sets
from bmsseg.meanshift.grid import Grid, Neighbourhoods, find_neighbourhoods
from bmsseg.meanshift.step import Cloud, Step


class Swarm:
    """Points that have fused form a group, which lives on in the row of its first member."""

    def __init__(self, cloud: Cloud) -> None:
        points, weights, scales = cloud
        self._cloud = Cloud(
            points.copy(), weights.copy(), scales if scales is None else scales.copy()
        )
        self._parents = np.arange(len(cloud.points), dtype=np.uint32)
        self._moving = self._parents.copy()

    def neighbourhoods(self, grid: Grid) -> Neighbourhoods:
        return find_neighbourhoods(self._cloud, self._moving, grid)

    def advance(self, near: Neighbourhoods, step: Step, still: float | None = None) -> int:
        """Take the step, and fuse points into their partners. It counts those, and uses up `near`.

        A point that moves by no more than `still` has settled, and leaves the neighbourhoods.
        """
        (_, weights, scales), cloud = near.cloud, self._cloud
        least = -1.0 if still is None else still**2
        given = step, weights, scales, near.rows, cloud.columns, least
        n_moving, n_fused = _advance(*given, cloud[:2], cloud.scales, self._parents, self._moving)
        self._moving = self._moving[:n_moving]
        return n_fused

    def moving(self) -> Cloud:
        return self._cloud.take(self._moving)

    def groups(self) -> tuple[Cloud, np.ndarray]:
        """All of them, and the group of each given point."""
        owners = self._parents.copy()
        firsts = np.flatnonzero(owners == np.arange(len(owners), dtype=np.uint32))
        number_sets(owners)
        return self._cloud.take(firsts), owners


@compiled
def _advance(
    step: Step,
    weights: np.ndarray,
    scales: np.ndarray | None,
    rows: np.ndarray,
    columns: Columns,
    least_travel: float,
    out: tuple[np.ndarray, np.ndarray],
    out_scales: np.ndarray | None,
    parents: np.ndarray,
    listed: np.ndarray,
) -> tuple[int, int]:
    """`listed` first holds the points that stay, and from its end those that fuse."""
    points, travel, partners = step
    n_staying, first_fused = 0, len(partners)
    for i in range(len(partners)):
        partner = partners[i]
        # A partner that itself moves on is not followed: chains could reach arbitrarily far.
        stays = (partner == i) | (partners[partner] != partner)
        partners[i] = i if stays else partner
        listed[np.uint64(n_staying)] = listed[np.uint64(first_fused - 1)] = i
        n_staying, first_fused = n_staying + stays, first_fused - (not stays)
    for index in range(len(partners) - 1, first_fused - 1, -1):
        point = listed[np.uint64(index)]
        keeper = partners[point]
        weights[keeper] += weights[point]
        share = weights[point] / weights[keeper]
        for k in range(len(columns)):
            points[keeper, k] += share * (points[point, k] - points[keeper, k])
        if scales is not None:
            scales[keeper] += share * (scales[point] - scales[keeper])
        first, second = min(rows[keeper], rows[point]), max(rows[keeper], rows[point])
        rows[keeper] = parents[second] = first
    n_moving = 0
    for index in range(n_staying):
        point = listed[index]
        listed[np.uint64(n_moving)] = row = rows[point]
        n_moving += travel[point] > least_travel
        for k in range(len(columns)):
            out[0][row, k] = points[point, k]
        out[1][row] = weights[point]
        if scales is not None and out_scales is not None:
            out_scales[row] = scales[point]
    return n_moving, len(partners) - n_staying
