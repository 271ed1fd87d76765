"""Blurring mean shift on points of any dimension: on a grid, or pair by pair with matrices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from bmsseg._pickles import pickled_as_data
from bmsseg.base.options import COUNT, KERNEL, SWITCH, KernelName, optional, warn_of_kernel
from bmsseg.base.threads import sharing_strips
from bmsseg.base.validation import positive_array, real_array
from bmsseg.meanshift.convergence import Convergence
from bmsseg.meanshift.grid import grid_around
from bmsseg.meanshift.iterate import (
    Modes,
    Schedule,
    Stopping,
    TooMuchWork,
    Watch,
    blur,
    conclude,
    exact_schedule,
    warn_if_cut_short,
)
from bmsseg.meanshift.kernels import KERNELS, influences
from bmsseg.meanshift.step import Cloud
from bmsseg.meanshift.tracing import Pairs, Recorder

# Further out, float64 cannot resolve a millionth of a bandwidth.
_WIDEST_SPREAD = 1e9
# Within these, products of weights and scales fit in float64. A weight may safely underflow.
_FACTOR_RANGES = {"weights": (0, 1e70), "scales": (1e-70, 1e70)}
_MOST_POINTS = 20_000  # each matrix then takes 3.2 GB, and a step several seconds
_BLOCK_PAIRS = 2**18  # a block's temporaries stay in cache


@pickled_as_data
@dataclass(frozen=True, eq=False, kw_only=True)
class Clustering:
    """What `blurring_mean_shift` returns.

    Attributes
    ----------
    labels : ndarray of shape (n,)
        Each point's cluster, counted from 0 in order of first appearance.
    centers : ndarray of shape (clusters, d)
    points : ndarray of shape (n, d)
        Where each point ended.
    convergence : Convergence

    Examples
    --------
    >>> import bmsseg
    >>> X = [[0, 0], [0, 1], [9, 9]]
    >>> bmsseg.blurring_mean_shift(X, bandwidth=3).centers.tolist()
    [[0.0, 0.5], [9.0, 9.0]]
    """

    labels: np.ndarray
    centers: np.ndarray
    points: np.ndarray
    convergence: Convergence


def blurring_mean_shift(
    X: ArrayLike,
    *,
    bandwidth: ArrayLike,
    kernel: KernelName = "epanechnikov",
    max_iter: int | None = None,
    weights: ArrayLike | None = None,
    scales: ArrayLike | None = None,
    trace: bool = False,
    workers: int | None = None,
) -> Clustering:
    """Cluster points by blurring mean shift, exactly, in float64.

    A step costs the number of pairs within a bandwidth of each other, and points that meet are
    moved as one from then on.

    Parameters
    ----------
    X : array of shape (n, d), or (n,) for one feature
    bandwidth : float, or one per feature
        The radius of a truncated kernel. Larger gives fewer clusters.
    kernel : str, default "epanechnikov"
        How a neighbour's pull falls with distance.
    max_iter : int, optional
        Stop after this many steps.
    weights : array of shape (n,) or (n, n), optional
        w_ij = weights[i] · weights[j], or a symmetric matrix.
    scales : array of shape (n,) or (n, n), optional
        h_ij = bandwidth · √(scales[i] · scales[j]), or bandwidth times a symmetric matrix.
    trace : bool, default False
        Record the objective, the graph and the positions at every step.
    workers : int, optional
        Threads to use; all cores by default.

    Returns
    -------
    Clustering

    References
    ----------
    Ryoya Yamasaki and Toshiyuki Tanaka, "Convergence Analysis of Blurring Mean Shift".

    Examples
    --------
    >>> import bmsseg
    >>> X = [[0, 0], [0, 1], [9, 9]]
    >>> bmsseg.blurring_mean_shift(X, bandwidth=3).labels.tolist()
    [0, 0, 1]
    """
    warn_of_kernel(KERNEL.check("kernel", kernel))
    max_iter = optional(COUNT).check("max_iter", max_iter)
    workers = optional(COUNT).check("workers", workers)
    watch = Watch(trace=SWITCH.check("trace", trace), trajectories=trace)
    data = _as_points(X)
    n, d = data.shape
    unit = positive_array("bandwidth", bandwidth, [(), (d,)])
    # Sums are most precise near the origin. A data value as centre keeps whole numbers whole.
    centre = np.quantile(data, 0.5, axis=0, method="lower")
    with np.errstate(over="ignore"):
        points = np.ascontiguousarray((data - centre) / unit)
    if np.abs(points).max() > _WIDEST_SPREAD:
        raise ValueError(
            f"X spans more than {_WIDEST_SPREAD:g} bandwidths, which float64 cannot resolve: "
            "raise bandwidth, or drop the outliers"
        )
    weights, scales = _as_factors("weights", weights, n), _as_factors("scales", scales, n)
    schedule = exact_schedule(KERNELS[kernel], max_iter, points)
    if any(factor is not None and factor.ndim == 2 for factor in (weights, scales)):
        modes = _blur_pairwise(
            points, _as_matrix(weights, n, 1), _as_matrix(scales, n, 0.5), schedule, watch
        )
    else:
        cloud = Cloud(points, np.ones(n) if weights is None else weights, scales)
        modes = _blur_on_grid(cloud, schedule, watch, workers)
    warn_if_cut_short(modes.convergence, max_iter)
    return _in_data_units(modes, centre, unit)


def _as_points(X: ArrayLike) -> np.ndarray:
    data = real_array("X", X).astype(np.float64)
    data = data[:, None] if data.ndim == 1 else data
    if data.ndim != 2 or data.size == 0:
        raise ValueError(f"X must have shape (points, features), neither 0, not {data.shape}")
    if np.ma.is_masked(X) or not np.isfinite(data).all():
        raise ValueError("X must be finite: drop or fill the rows that are NaN, infinite or masked")
    return data


def _as_factors(name: str, values: ArrayLike | None, n: int) -> np.ndarray | None:
    if values is None:
        return None
    values = real_array(name, values)
    if values.shape == (n, n) and n > _MOST_POINTS:  # refused before it is copied
        raise ValueError(
            f"a matrix of {name} costs n² at every step, and is limited to {_MOST_POINTS:,} "
            f"points, not {n:,}: give one value per point, or take a sample"
        )
    factors = positive_array(name, values, [(n,), (n, n)])
    least, most = _FACTOR_RANGES[name]
    if factors.min() < least or factors.max() > most:
        raise ValueError(f"{name} must lie between {least:g} and {most:g}: rescale them")
    if factors.ndim == 2 and not np.allclose(factors, factors.T, rtol=1e-12, atol=0):
        raise ValueError(f"{name} must be symmetric: average the matrix with its transpose")
    return factors


def _blur_on_grid(cloud: Cloud, schedule: Schedule, watch: Watch, workers: int | None) -> Modes:
    grid = grid_around(cloud.points, schedule.reach * cloud.largest_scale)
    try:
        with sharing_strips(workers):
            return blur(cloud, grid, schedule, watch)
    except TooMuchWork as error:
        raise ValueError(
            f"{error}: use a smaller bandwidth, a truncated kernel, or a sample of the points"
        ) from None


def _as_matrix(factors: np.ndarray | None, n: int, exponent: float) -> np.ndarray:
    if factors is None:
        return np.broadcast_to(1.0, (n, n))
    return factors if factors.ndim == 2 else np.outer(factors, factors) ** exponent


def _blur_pairwise(
    points: np.ndarray, weights: np.ndarray, scales: np.ndarray, schedule: Schedule, watch: Watch
) -> Modes:
    """Run blurring mean shift with n × n `weights` and `scales`. No two points are ever fused."""
    n = len(points)
    everyone, masses = np.arange(n), weights.mean(1)
    typical = np.full(n, np.exp(np.log(scales.diagonal()).mean()))
    stopping, recorder = Stopping(schedule, masses.sum()), Recorder(schedule, n)

    def blocks() -> Iterator[Pairs]:
        for rows in np.array_split(everyone, min(n, n * n // _BLOCK_PAIRS + 1)):
            r2 = cdist(points[rows], points, "sqeuclidean") / scales[rows] ** 2
            yield Pairs(rows, everyone, r2, weights[rows])

    travel, finished = np.zeros(1), False
    while True:
        if watch.trace:
            recorder.record(n, blocks(), travel)
            recorder.positions.append(points)
        if finished:
            break
        moved = points.copy()
        for rows, _, r2, w in blocks():
            c = w / scales[rows] ** 2 * influences(schedule.kernel, r2)
            total = c.sum(1)
            moved[rows[total > 0]] = (c @ points)[total > 0] / total[total > 0, None]
        travel = ((moved - points) ** 2).sum(1)
        if stopping.at_rest(travel, masses):
            break
        points = moved
        finished = stopping.after_step(partial(Cloud, points, masses, typical))

    report = stopping.report(recorder.trace() if watch.trace else None)
    return conclude(Cloud(points, masses, typical), everyone, schedule, report)


def _in_data_units(modes: Modes, centre: np.ndarray, unit: np.ndarray) -> Clustering:
    assert modes.ends is not None
    report = modes.convergence
    if report.trace and report.trace.trajectories is not None:
        trajectories = report.trace.trajectories * unit + centre
        report = replace(report, trace=replace(report.trace, trajectories=trajectories))
    by_appearance = np.argsort(np.unique(modes.labels, return_index=True)[1])
    return Clustering(
        labels=np.argsort(by_appearance)[modes.labels],
        centers=modes.centres[by_appearance] * unit + centre,
        points=modes.ends * unit + centre,
        convergence=report,
    )
