"""The iteration with a weight and a bandwidth for every pair, in dense blocks."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from bmsseg.core.cloud import Cloud
from bmsseg.core.iterate import Modes, conclude
from bmsseg.core.kernels import influences
from bmsseg.core.schedule import Schedule, Watch
from bmsseg.core.stopping import Stopping
from bmsseg.core.tracing import Pairs, Recorder

MOST_POINTS = 20_000  # each matrix then takes 3.2 GB, and a step several seconds
_BLOCK_PAIRS = 2**18  # a block's temporaries stay in cache


def blur_pairwise(
    points: np.ndarray, weights: np.ndarray, scales: np.ndarray, schedule: Schedule, watch: Watch
) -> Modes:
    """Run blurring mean shift with n × n `weights` and `scales`. No two points are ever fused."""
    n = len(points)
    everyone, masses = np.arange(n), weights.mean(1)
    typical = np.full(n, np.exp(np.log(scales.diagonal()).mean()))
    stopping, recorder = Stopping(schedule), Recorder(schedule, n)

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
        finished = stopping.after_step(Cloud(points, masses, typical))

    report = stopping.report(recorder.trace() if watch.trace else None)
    return conclude(Cloud(points, masses, typical), everyone, schedule, report)
