"""The iteration: find neighbours, shift, and fuse points that meet; and its rules for stopping."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmsseg.base.errors import spelled, warn
from bmsseg.compiled.indexing import look_up
from bmsseg.compiled.jit import compiled
from bmsseg.meanshift.convergence import ENTROPY_RULE, FIXED_POINT, STEP_LIMIT, Convergence, Trace
from bmsseg.meanshift.grid import Grid, Neighbourhoods, find_neighbourhoods, for_crowds, grid_around
from bmsseg.meanshift.kernels import KERNELS, Kernel
from bmsseg.meanshift.step import Cloud, shift

# Distances times their dimensions in one step: some minutes on one core.
MOST_WORK = 10**12
# The step carries indices in its float lanes, which in float32 count exactly up to here.
_MOST_FLOAT32_POINTS = 2**24
# How close, in bandwidths, the ends of two points must be to count as one cluster. A collapsing
# kernel is stopped early, when the last arrivals are still closing in.
_SAME_PLACE, _SAME_PLACE_COLLAPSING = 1e-3, 0.1

_FAST_STEPS = 8  # fewer cost the tree covering, and later ones only creep across flat areas
_FAST_TOGETHER = 0.5  # points this close all but always end in one cluster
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


def fast_schedule(kernel: Kernel, max_iter: int | None) -> Schedule:
    steps = _FAST_STEPS if max_iter is None else max_iter
    return Schedule(kernel, False, kernel.fast_reach, _FAST_TOGETHER, _FAST_STILL, steps)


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
    renumberings = [near.places]  # composed, these lead from a given point to its place now
    if watch.trace:
        from bmsseg.meanshift.tracing import Recorder, pairs_within_reach

        recorder = Recorder(schedule, len(cloud.points))

    travel, finished, apart = np.zeros(1), False, False
    while True:
        if watch.trace:
            recorder.record(len(near.cloud.points), pairs_within_reach(near), travel)
            if watch.trajectories:
                recorder.positions.append(near.cloud.points[_compose(renumberings)])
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
        survivors = _fuse_partners(cloud, partners)
        near = find_neighbourhoods(cloud, survivors, for_crowds(grid) if near.crowded else grid)
        renumberings.append(look_up(near.places, partners))
        finished = stopping.after_step(near.cloud)
        if watch.on_step:
            watch.on_step(stopping.steps)

    report = stopping.report(recorder.trace() if watch.trace else None)
    # The last step has fused all that are together, or found none. In noise, a search is dear.
    if not schedule.exact and (report.reason == STEP_LIMIT or (apart and cloud.scales is None)):
        return Modes(_compose(renumberings), near.cloud.points, None, report)
    return conclude(near.cloud, _compose(renumberings), schedule, report)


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


def _compose(renumberings: list[np.ndarray]) -> np.ndarray:
    owners = renumberings[-1]
    for earlier in renumberings[-2::-1]:  # backwards, since the later maps are the shorter ones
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


@compiled
def _fuse(
    points: np.ndarray,
    weights: np.ndarray,
    scales: np.ndarray | None,
    partners: np.ndarray,
    survivors: np.ndarray,
    absorbed: np.ndarray,
) -> int:
    n_survivors = n_absorbed = 0
    for i in range(len(partners)):
        partner = partners[i]
        # A partner that itself moves on is not followed: chains could reach arbitrarily far.
        stays = (partner == i) | (partners[partner] != partner)
        partners[i] = i if stays else partner
        survivors[np.uint64(n_survivors)] = absorbed[np.uint64(n_absorbed)] = i
        n_survivors, n_absorbed = n_survivors + stays, n_absorbed + (not stays)
    for index in range(n_absorbed):
        point = absorbed[index]
        keeper = partners[point]
        weights[keeper] += weights[point]
        share = weights[point] / weights[keeper]
        for k in range(points.shape[1]):
            points[keeper, k] += share * (points[point, k] - points[keeper, k])
        if scales is not None:
            scales[keeper] += share * (scales[point] - scales[keeper])
    return n_survivors


def _fuse_partners(cloud: Cloud, partners: np.ndarray) -> np.ndarray:
    """Fuse points into their partners, in place, and list the survivors.

    Afterwards `partners` holds the survivor that stands for each point.
    """
    survivors, absorbed = np.empty_like(partners), np.empty_like(partners)
    return survivors[: _fuse(*cloud, partners, survivors, absorbed)]


def _group(cloud: Cloud, radius: float) -> tuple[Cloud, np.ndarray]:
    """Fuse points until no two are within `radius`; also say which group each point joined."""
    cloud = Cloud(cloud.points, cloud.weights)
    grid = grid_around(cloud.points, radius)
    owners = survivors = np.arange(len(cloud.points), dtype=np.uint32)
    while True:
        near = find_neighbourhoods(cloud, survivors, grid)
        cloud, owners = near.cloud, near.places[owners]
        partners = shift(near, KERNELS["epanechnikov"], radius, radius, workers=1).partners
        survivors = _fuse_partners(cloud, partners)
        if len(survivors) == len(partners):
            return cloud, owners
        owners = partners[owners]


class Stopping:
    """Follows a run step by step, and says when and why it ends."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.steps = 0
        self.reason = STEP_LIMIT
        self._entropy = math.inf
        self._still_drifting = False
        self._last_move = np.zeros(1), np.ones(1)

    def at_rest(self, travel: np.ndarray, weights: np.ndarray) -> bool:
        """Whether a proposed step, with these squared lengths, moves nothing."""
        self._last_move = travel, weights.copy()
        if travel.max() > self.schedule.still**2:
            return False
        # Distant clusters of an uncut kernel drift by less than rounding. That is no fixed point,
        # but all lengths are in one bin from here on.
        self.reason = ENTROPY_RULE if self._still_drifting else FIXED_POINT
        return True

    def after_step(self, cloud: Cloud) -> bool:
        """Count the step that led to `cloud`, and say whether it was the last."""
        self.steps += 1
        if self.schedule.kernel.collapses and self.schedule.exact:
            self._still_drifting = np.ptp(cloud.points, axis=0).max() > cloud.typical_scale
        if self.schedule.kernel.collapses and self._entropy_is_steady() and _formed(cloud):
            self.reason = ENTROPY_RULE
        return self.reason == ENTROPY_RULE or self.steps >= self.schedule.max_steps

    def report(self, trace: Trace | None) -> Convergence:
        travel, weights = self._last_move
        settled = float(weights[travel < _SETTLED**2].sum() / weights.sum())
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
