"""The iteration: find neighbours, shift, fuse, until it is time to stop."""

from typing import NamedTuple

import numpy as np

from bmsseg.base.convergence import STEP_LIMIT, Convergence
from bmsseg.base.errors import warn
from bmsseg.compiled.lookup import look_up
from bmsseg.core.cloud import Cloud
from bmsseg.core.fuse import fuse
from bmsseg.core.grid import Grid, Neighbourhoods, find_neighbourhoods, for_crowds
from bmsseg.core.grouping import group
from bmsseg.core.schedule import Schedule, Watch
from bmsseg.core.step import shift
from bmsseg.core.stopping import Stopping

# Distances times their dimensions in one step: some minutes on one core.
MOST_WORK = 10**12
# The step carries indices in its float lanes, which in float32 count exactly up to here.
_MOST_FLOAT32_POINTS = 2**24
# How close, in bandwidths, the ends of two points must be to count as one cluster. A collapsing
# kernel is stopped early, when the last arrivals are still closing in.
_SAME_PLACE, _SAME_PLACE_COLLAPSING = 1e-3, 0.1


class TooMuchWork(ValueError):
    """The points are so crowded that the run would take hours."""


class Modes(NamedTuple):
    labels: np.ndarray  # the cluster of each point, from 0, in no particular order
    centres: np.ndarray
    ends: np.ndarray | None  # where each point ended; None on the fast path
    convergence: Convergence


def blur(
    cloud: Cloud,
    grid: Grid,
    schedule: Schedule,
    watch: Watch,
    workers: int | None = 1,
    most_work: float = MOST_WORK,
) -> Modes:
    """Run blurring mean shift on a cloud that lies within the grid."""
    stopping = Stopping(schedule)
    everyone = np.arange(len(cloud.points), dtype=np.uint32)
    near = find_neighbourhoods(cloud, everyone, grid)
    _refuse_if_crowded(near, most_work)
    if near.crowded:
        near = find_neighbourhoods(cloud, everyone, for_crowds(grid))
    lineage = [near.places]  # composed, these lead from a given point to its place now
    if watch.trace:
        from bmsseg.core.tracing import Recorder, pairs_within_reach

        recorder = Recorder(schedule, len(cloud.points))

    travel, finished, apart = np.zeros(1), False, False
    while True:
        if watch.trace:
            recorder.record(len(near.cloud.points), pairs_within_reach(near), travel)
            if watch.trajectories:
                recorder.positions.append(near.cloud.points[_compose(lineage)])
        if finished:
            break
        moved, travel, partners = shift(
            near, schedule.kernel, schedule.reach, schedule.together, workers
        )
        if stopping.at_rest(travel, near.cloud.weights):
            apart = np.array_equal(partners, np.arange(len(partners)))
            break
        cloud = near.cloud._replace(points=moved)
        if schedule.exact and cloud.scales is not None:  # unequal bandwidths can part again
            unequal = np.flatnonzero(cloud.scales != cloud.scales[partners])
            partners[unequal] = unequal
        survivors = fuse(cloud, partners)
        near = find_neighbourhoods(cloud, survivors, for_crowds(grid) if near.crowded else grid)
        lineage.append(look_up(near.places, partners))
        finished = stopping.after_step(near.cloud)
        if watch.on_step:
            watch.on_step(stopping.steps)

    report = stopping.report(recorder.trace() if watch.trace else None)
    # The last step has fused all that are together, or found none. In noise, a search is dear.
    if not schedule.exact and (report.reason == STEP_LIMIT or (apart and cloud.scales is None)):
        return Modes(_compose(lineage), near.cloud.points, None, report)
    return conclude(near.cloud, _compose(lineage), schedule, report)


def conclude(cloud: Cloud, owners: np.ndarray, schedule: Schedule, report: Convergence) -> Modes:
    """Points that ended at the same place form a cluster."""
    same_place = _SAME_PLACE_COLLAPSING if schedule.kernel.collapses else _SAME_PLACE
    clusters, labels = group(cloud, same_place * cloud.typical_scale)
    ends = cloud.points[owners] if schedule.exact else None
    return Modes(labels[owners], clusters.points, ends, report)


def warn_if_cut_short(report: Convergence, max_iter: int | None) -> None:
    """For the exact path, whose callers expect a fixed point unless they set a limit."""
    if report.reason == STEP_LIMIT and max_iter is None:
        settled = min(report.settled, 0.999)
        warn(
            f"stopped at the default limit of {report.steps} steps with {settled:.1%} of "
            "the points settled; set max_iter (--max-iter) to go further or to accept this"
        )


def _compose(lineage: list[np.ndarray]) -> np.ndarray:
    owners = lineage[-1]
    for earlier in lineage[-2::-1]:  # backwards, since the later maps are the shorter ones
        owners = look_up(owners, earlier)
    return owners


def _refuse_if_crowded(near: Neighbourhoods, most_work: float) -> None:
    n, d = near.cloud.points.shape
    uncountable = near.cloud.points.dtype == np.float32 and n > _MOST_FLOAT32_POINTS
    if near.pairs * d > most_work or uncountable:
        raise TooMuchWork(
            f"each of {n:,} points has about {near.pairs // n:,} neighbours to visit at every "
            "step, which is too much work"
        )
