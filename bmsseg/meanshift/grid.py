"""Find each point's possible neighbours with a grid of cells.

Points are sorted into strips at most one reach wide, and along each strip. A *batch* is one
vector's worth of consecutive points. Everything within its reach lies in one *span* of consecutive
points in each nearby strip, so the step reads neighbours where they are, without gathering them.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.indexing import counting_sort
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import MOST_LANES, VECTOR_BYTES, Columns
from bmsseg.meanshift.step import Cloud

_MOST_AXES = 3  # a further axis would triple the spans, and leave the batches half empty
# Cells a reach, across the strips and along them, by the number of axes. Where points are crowded,
# narrow strips follow the ball more closely, and still fill their batches.
_CELLS = 1, 4
_CROWDED_CELLS = {1: (1, 16), 2: (4, 16), 3: (2, 8)}
_CROWDED = 230  # candidates a point
_MOST_CELLS = 2**19  # an axis, so that a key fits in 64 bits
_SLACK = 1 + 1e-6  # keeps a neighbour at exactly one reach in an adjacent cell


class Grid(NamedTuple):
    axes: np.ndarray  # the coordinates that are gridded; strips run along the last
    origin: np.ndarray
    density: np.ndarray  # cells a unit
    margins: np.ndarray  # empty cells on each side, so that no span wraps around
    shape: np.ndarray
    nearby_strips: np.ndarray  # rows of: the difference of keys, and the cells in reach along it
    extent: np.ndarray
    reach: float


class Neighbourhoods(NamedTuple):
    cloud: Cloud  # sorted by cell
    rows: np.ndarray  # of these points in the given cloud
    batches: np.ndarray  # the first point of each batch, then the number of points
    spans: np.ndarray  # batches × strips × (start, stop)
    pairs: int  # about how many distances a step needs

    @property
    def crowded(self) -> bool:
        return self.pairs > _CROWDED * len(self.cloud.points)


def grid_around(points: np.ndarray, reach: float) -> Grid:
    """Along the axes on which a grid pays. With one, a span can be all points: dense blocks."""
    low, high = points.min(0), points.max(0)
    widest, *others = np.argsort(low - high, stable=True)[:_MOST_AXES].tolist()
    axes = [axis for axis in others if high[axis] - low[axis] > 3 * reach]
    return lay_grid(low, high, [*axes, widest], reach)


def lay_grid(low: np.ndarray, high: np.ndarray, axes: Sequence[int], reach: float) -> Grid:
    """A grid over a bounding box. The points never leave it, since their convex hulls nest."""
    chosen = np.array(axes)
    origin, extent = low[chosen].astype(float), (high - low)[chosen].astype(float)
    return _grid(chosen, origin, extent, reach, *_CELLS)


def for_crowds(grid: Grid) -> Grid:
    return _grid(grid.axes, grid.origin, grid.extent, grid.reach, *_CROWDED_CELLS[len(grid.axes)])


def _grid(
    axes: np.ndarray, origin: np.ndarray, extent: np.ndarray, reach: float, across: int, along: int
) -> Grid:
    margins = np.array([across] * (len(axes) - 1) + [along])
    density = margins / np.maximum(reach * _SLACK, extent * margins / _MOST_CELLS)
    shape = (extent * density).astype(np.int64) + 1 + 2 * margins
    strides = [math.prod(shape[axis + 1 :].tolist()) for axis in range(len(axes) - 1)]
    strips = []
    for steps in itertools.product(range(-across, across + 1), repeat=len(strides)):
        reach2 = 1 - sum(max(abs(step) - 1, 0) ** 2 for step in steps) / across**2
        offset = sum(step * stride for step, stride in zip(steps, strides, strict=True))
        strips.append((offset, math.ceil(along * math.sqrt(reach2))))
    return Grid(axes, origin, density, margins, shape, np.array(strips), extent, float(reach))


@compiled
def _cell_keys(points: np.ndarray, chosen: np.ndarray, grid: Grid, keys: np.ndarray) -> None:
    for level in range(len(grid.axes)):
        axis, low, scale = np.uint64(grid.axes[level]), grid.origin[level], grid.density[level]
        cells, margin = grid.shape[level], grid.margins[level]
        for i in range(len(chosen)):
            cell = np.int64((points[chosen[i], axis] - low) * scale)
            keys[i] = keys[i] * cells + margin + min(max(cell, 0), cells - 2 * margin - 1)


@compiled
def _reorder(
    cloud: tuple[np.ndarray, np.ndarray],
    columns: Columns,
    chosen: np.ndarray,
    order: np.ndarray,
    keys: np.ndarray,
    out: tuple[np.ndarray, np.ndarray],
    sorted_keys: np.ndarray,
) -> None:
    """`order` becomes the rows of the cloud."""
    for place in range(len(order)):
        sorted_keys[place] = keys[order[place]]
        order[place] = row = chosen[order[place]]
        for k in range(len(columns)):
            out[0][place, k] = cloud[0][row, k]
        out[1][place] = cloud[1][row]


@inlined
def _first_at(key: int, keys: np.ndarray, cell_starts: np.ndarray) -> int:
    """The first point whose key is at least `key`: from the table if there is one."""
    if len(cell_starts):
        return np.int64(cell_starts[key])  # type: ignore[return-value]
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _span(
    first: int, last: int, keys: np.ndarray, cell_starts: np.ndarray, offset: int, cells: int
) -> tuple[int, int]:
    """The points of a nearby strip that are within reach of those from `first` to `last`."""
    return (
        _first_at(keys[first] + offset - cells, keys, cell_starts),
        _first_at(keys[last] + offset + cells + 1, keys, cell_starts),
    )


@compiled
def _plan_batches(
    keys: np.ndarray,
    cell_starts: np.ndarray,
    strip_cells: int,
    nearby_strips: np.ndarray,
    lanes: int,
    batches: np.ndarray,
    spans: np.ndarray,
) -> tuple[int, int]:
    count = first = pairs = strip_stop = counted = 0
    while first < len(keys):
        if first == strip_stop:
            next_strip = (keys[first] // strip_cells + 1) * strip_cells
            strip_stop = _first_at(next_strip, keys, cell_starts)
        stop = min(first + lanes, strip_stop)
        if first == counted:
            # The count chooses the grid, and so the order of sums. It must not depend on `lanes`.
            counted = min(first + MOST_LANES, strip_stop)
            middle = (first + counted) >> 1
            for strip in range(len(nearby_strips)):
                offset, cells = nearby_strips[strip, 0], nearby_strips[strip, 1]
                start, end = _span(middle, middle, keys, cell_starts, offset, cells)
                pairs += (counted - first) * (end - start)
        for strip in range(len(nearby_strips)):
            offset, cells = nearby_strips[strip, 0], nearby_strips[strip, 1]
            start, end = _span(first, stop - 1, keys, cell_starts, offset, cells)
            spans[count, strip, 0], spans[count, strip, 1] = start, end
        batches[count] = first
        count, first = count + 1, stop
    batches[count] = first
    return count, pairs


def find_neighbourhoods(cloud: Cloud, chosen: np.ndarray, grid: Grid) -> Neighbourhoods:
    """Sort the `chosen` points of a cloud into the grid, and list the spans around each batch."""
    n, d = len(chosen), cloud.points.shape[1]
    shape = grid.shape.tolist()
    keys = np.zeros(n, np.int64)
    _cell_keys(cloud.points, chosen, grid, keys)
    if math.prod(shape) <= 32 * n + 2**16:
        order, cell_starts = counting_sort(keys, math.prod(shape))
    else:  # too sparse for a table of all cells
        order, cell_starts = np.argsort(keys, stable=True).astype(np.uint32), np.empty(0, np.uint32)

    points, weights = np.empty((n, d), cloud.points.dtype), np.empty(n, cloud.points.dtype)
    sorted_keys = np.empty_like(keys)
    _reorder(cloud[:2], cloud.columns, chosen, order, keys, (points, weights), sorted_keys)
    scales = None if cloud.scales is None else cloud.scales[order]

    lanes = VECTOR_BYTES // points.itemsize
    most = n // lanes + min(n, math.prod(shape[:-1])) + 1
    batches = np.empty(most, np.uint32)
    spans = np.empty((most, len(grid.nearby_strips), 2), np.uint32)
    count, pairs = _plan_batches(
        sorted_keys, cell_starts, shape[-1], grid.nearby_strips, lanes, batches, spans
    )
    sorted_cloud = Cloud(points, weights, scales)
    return Neighbourhoods(sorted_cloud, order, batches[: count + 1], spans[:count], pairs)
