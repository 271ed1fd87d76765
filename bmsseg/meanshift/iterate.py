"""The iteration: find neighbours, shift, and fuse points that meet; and its rules for stopping."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmsseg.base.errors import spelled, warn
from bmsseg.meanshift.convergence import ENTROPY_RULE, FIXED_POINT, STEP_LIMIT, Convergence, Trace
from bmsseg.meanshift.grid import Grid, Neighbourhoods, for_crowds, grid_around
from bmsseg.meanshift.kernels import KERNELS, Kernel
from bmsseg.meanshift.step import Cloud, shift
from bmsseg.meanshift.swarm import Swarm

# Distances times their dimensions in one step: some minutes on one core.
MOST_WORK = 10**12
# The step carries indices in its float lanes, which in float32 count exactly up to here.
_MOST_FLOAT32_POINTS = 2**24
# How close, in bandwidths, the ends of two points must be to count as one cluster. A collapsing
# kernel is stopped early, when the last arrivals are still closing in.
_SAME_PLACE, _SAME_PLACE_COLLAPSING = 1e-3, 0.1

_FAST_STEPS = 8  # later ones only creep across flat areas
_FAST_TOGETHER = 0.5  # points this close all but always end in one cluster
_DRAFT_TOGETHER = 0.7  # the regions and their tree score the same with this
_FAST_STILL = 1e-4  # just above float32 rounding across a block
_EXACT_STILL = 1e-12
_EXACT_STEPS = 1000

_SETTLED = 1e-3  # bandwidths a step
_BINS_PER_POINT = 0.9  # Carreira-Perpiñán's choice
# In nats. Large data always has a few clusters in mid-merger, so a tighter bound is met only after
# most clusters have drifted into one another.
_STEADY_ENTROPY = 0.05
_FORMED_ENTROPY = 0.1
_TIGHT, _APART = 0.01, 1.5  # bandwidths; clusters closer than the second merge in a few steps


class TooMuchWork(ValueError):
    """The points are so crowded that the run would take hours."""


class Modes(NamedTuple):
    labels: np.ndarray  # the cluster of each point, from 0, in no particular order
    centres: np.ndarray
    ends: np.ndarray | None  # where each point ended; None on the fast path
    convergence: Convergence


class Schedule(NamedTuple):
    """All distances are in bandwidths."""

    kernel: Kernel
    exact: bool
    reach: float  # neighbours beyond this are ignored
    together: float  # points within this are fused
    still: float  # a move within this is rounding
    max_steps: int
    settles: bool = False  # a point that a step leaves in its place takes no part in later ones


def fast_schedule(kernel: Kernel, max_iter: int | None) -> Schedule:
    steps = _FAST_STEPS if max_iter is None else max_iter
    return Schedule(kernel, False, kernel.fast_reach, _FAST_TOGETHER, _FAST_STILL, steps)


def draft_schedule(kernel: Kernel, max_iter: int | None) -> Schedule:
    """For clusters that are merged and cleaned afterwards."""
    schedule = fast_schedule(kernel, max_iter)
    if kernel.collapses:  # its rule for stopping counts all points
        return schedule
    return schedule._replace(together=_DRAFT_TOGETHER, settles=True)


def exact_schedule(kernel: Kernel, max_iter: int | None, points: np.ndarray) -> Schedule:
    extent = float(np.abs(points).max(initial=0))
    rounding = max(_EXACT_STILL, 16 * float(np.spacing(extent)))
    # A front crosses an even spread of points at about a bandwidth every two steps.
    default_steps = _EXACT_STEPS + min(int(2 * extent), 9 * _EXACT_STEPS)
    steps = default_steps if max_iter is None else max_iter
    return Schedule(kernel, True, kernel.reach, rounding, rounding, steps)


class Watch(NamedTuple):
    """What the caller wants to hear of a run."""

    trace: bool = False
    trajectories: bool = False
    on_step: Callable[[int], None] | None = None


def blur(
    cloud: Cloud, grid: Grid, schedule: Schedule, watch: Watch, most_work: float = MOST_WORK
) -> Modes:
    """Run blurring mean shift on a cloud that lies within the grid."""
    stopping, swarm = Stopping(schedule, cloud.weights.sum(dtype=float)), Swarm(cloud)
    near = swarm.neighbourhoods(grid)
    _refuse_if_crowded(near, most_work)
    if near.crowded:
        near = swarm.neighbourhoods(for_crowds(grid))
    if watch.trace:
        from bmsseg.meanshift.tracing import Recorder, pairs_within_reach

        recorder = Recorder(schedule, len(cloud.points))

    travel, finished = np.zeros(1), False
    while True:
        if watch.trace:
            groups, owners = swarm.groups()
            everyone = Swarm(groups).neighbourhoods(grid) if schedule.settles else near
            recorder.record(len(groups.points), pairs_within_reach(everyone), travel)
            if watch.trajectories:
                recorder.positions.append(groups.points[owners])
        if finished:
            break
        _, travel, partners = step = shift(near, schedule.kernel, schedule.reach, schedule.together)
        if stopping.at_rest(travel, near.cloud.weights):
            if not schedule.exact:  # some may have met in the last step
                swarm.advance(near, step)
            break
        if schedule.exact and (scales := near.cloud.scales) is not None:
            unequal = np.flatnonzero(scales != scales[partners])  # these can part again
            partners[unequal] = unequal
        swarm.advance(near, step, schedule.still if schedule.settles else None)
        finished = stopping.after_step(swarm.moving)
        if not finished or watch.trace:
            near = swarm.neighbourhoods(for_crowds(grid) if near.crowded else grid)
        if watch.on_step:
            watch.on_step(stopping.steps)

    report = stopping.report(recorder.trace() if watch.trace else None)
    groups, owners = swarm.groups()
    if schedule.exact or (schedule.kernel.collapses and report.reason != STEP_LIMIT):
        return conclude(groups, owners, schedule, report)
    return Modes(owners, groups.points, None, report)


def conclude(cloud: Cloud, owners: np.ndarray, schedule: Schedule, report: Convergence) -> Modes:
    """Points that ended at the same place form a cluster."""
    same_place = _SAME_PLACE_COLLAPSING if schedule.kernel.collapses else _SAME_PLACE
    clusters, labels = _group(cloud, same_place * cloud.typical_scale)
    ends = cloud.points[owners] if schedule.exact else None
    return Modes(labels[owners], clusters.points, ends, report)


def warn_if_cut_short(report: Convergence, max_iter: int | None) -> None:
    """For the exact path, whose callers expect a fixed point unless they set a limit."""
    if report.reason == STEP_LIMIT and max_iter is None:
        settled = min(report.settled, 0.999)
        warn(
            f"stopped at the default limit of {report.steps} steps with {settled:.1%} of "
            f"the points settled; set {spelled('max_iter')} to go further or to accept this"
        )


def _refuse_if_crowded(near: Neighbourhoods, most_work: float) -> None:
    n, d = near.cloud.points.shape
    uncountable = near.cloud.points.dtype == np.float32 and n > _MOST_FLOAT32_POINTS
    if near.pairs * d > most_work or uncountable:
        raise TooMuchWork(
            f"each of {n:,} points has about {near.pairs // n:,} neighbours to visit at every "
            "step, which is too much work"
        )


def _group(cloud: Cloud, radius: float) -> tuple[Cloud, np.ndarray]:
    """Fuse points until no two are within `radius`; also say which group each point joined."""
    swarm, grid = Swarm(Cloud(cloud.points, cloud.weights)), grid_around(cloud.points, radius)
    while True:
        near = swarm.neighbourhoods(grid)
        step = shift(near, KERNELS["epanechnikov"], radius, radius)
        if not swarm.advance(near, step._replace(points=near.cloud.points)):
            return swarm.groups()


class Stopping:
    """Follows a run step by step, and says when and why it ends."""

    def __init__(self, schedule: Schedule, weight: float) -> None:
        """`weight` is that of all points."""
        self.schedule, self._weight = schedule, weight
        self.steps = 0
        self.reason = STEP_LIMIT
        self._entropy = math.inf
        self._still_drifting = False
        self._last_move = np.zeros(1), np.ones(1)

    def at_rest(self, travel: np.ndarray, weights: np.ndarray) -> bool:
        """Whether a proposed step, with these squared lengths, moves nothing."""
        self._last_move = travel, weights.copy()
        if travel.max(initial=0) > self.schedule.still**2:
            return False
        # Distant clusters of an uncut kernel drift by less than rounding. That is no fixed point,
        # but all lengths are in one bin from here on.
        self.reason = ENTROPY_RULE if self._still_drifting else FIXED_POINT
        return True

    def after_step(self, moved: Callable[[], Cloud]) -> bool:
        """Count the step that led to these points, and say whether it was the last."""
        self.steps += 1
        if self.schedule.kernel.collapses:
            cloud = moved()
            if self.schedule.exact:
                self._still_drifting = np.ptp(cloud.points, axis=0).max() > cloud.typical_scale
            if self._entropy_is_steady() and _formed(cloud):
                self.reason = ENTROPY_RULE
        return self.reason == ENTROPY_RULE or self.steps >= self.schedule.max_steps

    def report(self, trace: Trace | None) -> Convergence:
        travel, weights = self._last_move
        moving = weights[travel >= _SETTLED**2].sum(dtype=float)
        settled = max(1 - float(moving / self._weight), 0.0)
        return Convergence(steps=self.steps, reason=self.reason, settled=settled, trace=trace)

    def _entropy_is_steady(self) -> bool:
        """Carreira-Perpiñán's rule: a formed cluster moves as one, and so fills a single bin."""
        travel, weights = self._last_move
        if self.steps == 1:  # distinct lengths, so that copies of a point count as its weight does
            self._bins = math.ceil(_BINS_PER_POINT * len(np.unique(travel.astype(np.float32))))
        lengths = np.sqrt(travel)
        masses = np.histogram(lengths, self._bins, (0, lengths.max()), weights=weights)[0]
        before, self._entropy = self._entropy, _entropy(masses)
        return abs(self._entropy - before) < _STEADY_ENTROPY


def _entropy(masses: np.ndarray) -> float:
    shares = masses[masses > 0] / masses.sum()
    return float(-(shares * np.log(shares)).sum())


def _formed(cloud: Cloud) -> bool:
    """Whether points are either together or well apart.

    The entropy also holds still while a cloud shrinks evenly, and when there are very few points.
    """
    tight = _group(cloud, _TIGHT * cloud.typical_scale)[0]
    loose = _group(tight, _APART * cloud.typical_scale)[0]
    return _entropy(tight.weights) - _entropy(loose.weights) < _FORMED_ENTROPY
