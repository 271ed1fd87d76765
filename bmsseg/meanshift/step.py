"""One step of blurring mean shift:

    y_i ← Σ_j c_ij y_j / Σ_j c_ij        c_ij = (w_ij / h_ij²) · G(‖y_i − y_j‖ / h_ij)

Each lane of a vector is one point i; the neighbours j pass by one at a time. Factors of c_ij that
depend on i alone cancel, which leaves w_j / s_j of w_ij / h_ij².
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bmsseg.base.threads import in_strips
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import (
    Columns,
    columns_of,
    filled,
    heap_buffer,
    lane_count,
    load,
    registers,
    store,
    usual_bands,
    where,
)
from bmsseg.meanshift.kernels import EPANECHNIKOV, RIM, Kernel, influence

if TYPE_CHECKING:
    from bmsseg.meanshift.grid import Neighbourhoods

_PAIR_NANOSECONDS = 1.3  # about, in float32 and five dimensions


class Cloud(NamedTuple):
    """Weighted points, in units of the bandwidth. All arrays share one float type."""

    points: np.ndarray  # n × d
    weights: np.ndarray  # w_ij = weights[i] · weights[j]
    scales: np.ndarray | None = None  # h_ij = √(scales[i] · scales[j])

    def take(self, rows: np.ndarray) -> "Cloud":
        scales = None if self.scales is None else self.scales.take(rows)
        return Cloud(self.points.take(rows, 0), self.weights.take(rows), scales)

    @property
    def columns(self) -> Columns:
        return usual_bands(self.points.shape[1], beside=2)

    @property
    def largest_scale(self) -> float:
        return 1.0 if self.scales is None else float(self.scales.max())

    @property
    def typical_scale(self) -> float:
        if self.scales is None:
            return 1.0
        return float(np.exp(np.average(np.log(self.scales), weights=self.weights)))


class Step(NamedTuple):
    points: np.ndarray  # after the move
    travel: np.ndarray  # the squared length of each move
    partners: np.ndarray  # the last point that lay within `together` before the move


@compiled
def _shift(
    points: np.ndarray,
    weights: np.ndarray,
    indices: np.ndarray,
    inverse_scales: np.ndarray | None,
    columns: Columns,
    kernel: int | None,
    reach2: float,
    together2: float,
    batches: np.ndarray,
    spans: np.ndarray,
    moved: np.ndarray,
    travel: np.ndarray,
    partners: np.ndarray,
    buffer: np.ndarray | None,
) -> None:
    """Move the given batches. A `None` removes its branch when this is compiled."""
    d = len(columns)
    if buffer is None:
        y, sums = registers(points, d), registers(points, d)
    else:
        y, sums = buffer[:d], buffer[d:]
    notes = registers(points, 2)
    zero = filled(points, 0.0)
    for batch in range(len(spans)):
        first, last = np.int64(batches[batch]), np.int64(batches[batch + 1]) - 1
        for lane in range(lane_count(points)):
            i = np.uint64(min(first + lane, last))
            for k in range(d):
                y[k, lane] = points[i, k]
            if inverse_scales is not None:
                notes[0, lane] = inverse_scales[i]
        for k in range(d):
            store(sums, (k, 0), zero)
        inverse_scale = load(notes, (0, 0))
        total = partner = zero

        for strip in range(spans.shape[1]):
            for j in range(spans[batch, strip, 0], spans[batch, strip, 1]):
                r2 = zero
                for k in range(d):
                    difference = points[j, k] - load(y, (k, 0))
                    r2 = r2 + difference * difference if k else difference * difference
                c = filled(points, weights[j])
                if inverse_scales is not None:
                    r2 = r2 * inverse_scale * inverse_scales[j]
                    c = c * inverse_scales[j]
                if kernel is not None:
                    c = c * influence(kernel, r2)
                c = where(r2 <= reach2, c, zero)
                total = total + c
                for k in range(d):
                    store(sums, (k, 0), load(sums, (k, 0)) + c * points[j, k])
                partner = where(r2 <= together2, indices[j], partner)

        length2 = zero
        for k in range(d):
            before = load(y, (k, 0))
            after = where(zero < total, load(sums, (k, 0)) / total, before)  # tricube: G(0) = 0
            length2 = length2 + (after - before) * (after - before)
            store(y, (k, 0), after)
        store(notes, (0, 0), length2)
        store(notes, (1, 0), partner)
        for lane in range(last + 1 - first):
            i = np.uint64(first + lane)
            for k in range(d):
                moved[i, k] = y[k, lane]
            travel[i], partners[i] = notes[0, lane], notes[1, lane]


def shift(near: "Neighbourhoods", kernel: Kernel, reach: float, together: float) -> Step:
    """Move every point to the weighted mean of those within `reach`."""
    points, weights, scales = near.cloud
    d = points.shape[1]
    step = Step(np.empty_like(points), np.empty_like(weights), np.empty(len(points), np.uint32))
    settings = (
        np.arange(len(points), dtype=points.dtype),  # loading a float beats converting an integer
        None if scales is None else 1 / scales,
        columns_of(d),
        None if kernel.code == EPANECHNIKOV else kernel.code,
        reach**2 + RIM,
        together**2,
    )

    def move(start: int, stop: int) -> None:
        batches, spans = near.batches[start : stop + 1], near.spans[start:stop]
        _shift(points, weights, *settings, batches, spans, *step, heap_buffer(points, 2 * d))

    in_strips(move, len(near.spans), near.pairs * _PAIR_NANOSECONDS)
    return step
