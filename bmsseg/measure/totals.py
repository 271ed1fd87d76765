"""Sums over each region's values, place and form: measured by tiles, and added up as they come."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box, shape_of, within
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns, usual_bands
from bmsseg.image.frame import Frame
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import Executor
from bmsseg.labels.grid import Block

_STRETCHES = 4  # parts of an image that `_add_up` takes in turn


class Shapes(NamedTuple):
    """Row k is label k, with a column for each spatial axis."""

    place_sums: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    inner_faces: np.ndarray  # between two of the region's own pixels
    products: np.ndarray  # sums of two coordinates' product: the lower triangle, row by row

    def include(self, labels: np.ndarray, part: "Shapes") -> None:
        self.place_sums[labels] += part.place_sums
        self.starts[labels] = np.minimum(self.starts[labels], part.starts)
        self.stops[labels] = np.maximum(self.stops[labels], part.stops)
        self.inner_faces[labels] += part.inner_faces
        self.products[labels] += part.products


class Totals(NamedTuple):
    """Row k is label k. `deviations` and `shapes` are measured only for a table."""

    areas: np.ndarray
    sums: np.ndarray  # of each band
    deviations: np.ndarray | None = None  # the sum of squares about the mean, of each band
    shapes: Shapes | None = None
    missing: np.ndarray | None = None  # how many values of each band, if the image has gaps
    true: "Totals | None" = None  # for a table: of the true values, where pixels differ from those

    def counts(self, labels: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Of the values that are there, in each band or in all alike."""
        areas = self.areas[labels][:, None]
        return areas if self.missing is None else areas - self.missing[labels]

    def means(self, labels: np.ndarray | slice = slice(None)) -> np.ndarray:
        """NaN in a band that is missing in all of a label's pixels."""
        means = self.sums[labels] / np.maximum(counts := self.counts(labels), 1)
        return np.where(counts < np.minimum(self.areas[labels], 1)[:, None], np.nan, means)

    def reordered(self, labels: np.ndarray) -> "Totals":
        """With the row of `labels[k]` as row k."""
        deviations, missing = (
            x if x is None else x[labels] for x in (self.deviations, self.missing)
        )
        shapes = self.shapes and Shapes(*(column[labels] for column in self.shapes))
        true = self.true and self.true.reordered(labels)
        return Totals(self.areas[labels], self.sums[labels], deviations, shapes, missing, true)

    def centroids(self) -> np.ndarray:
        """Of each label from 1."""
        assert self.shapes
        return self.shapes.place_sums[1:] / self.areas[1:, None]

    def outer_faces(self) -> np.ndarray:
        """How many of each region's pixel faces, across each axis, lie on its outline."""
        assert self.shapes
        return 2 * (self.areas[1:, None] - self.shapes.inner_faces[1:])


@compiled
def _add_up(
    pixels: np.ndarray,
    labels: np.ndarray,
    bands: Columns,
    stretch: int,
    sums: np.ndarray,
    areas: np.ndarray,
) -> None:
    """Stretches of the image take turns, so that an addition need not wait for the last one."""
    for first in range(stretch):
        i = np.uint64(first)
        while i < np.uint64(len(labels)):
            label = labels[i]
            areas[label] += 1
            for band in range(len(bands)):
                sums[label, band] += pixels[i, band]
            i += np.uint64(stretch)


@compiled
def _add_deviations(
    pixels: np.ndarray, labels: np.ndarray, means: np.ndarray, deviations: np.ndarray
) -> None:
    for i in range(len(labels)):
        for band in range(pixels.shape[1]):
            difference = pixels[i, band] - means[labels[i], band]
            deviations[labels[i], band] += difference * difference


def add_up(
    pixels: np.ndarray,
    labels: np.ndarray,
    count: int,
    shapes: Shapes | None = None,
    gaps: np.ndarray | None = None,
) -> Totals:
    """For the labels 0..count. `shapes` are given where a table is wanted."""
    rows, flat = _as_rows(pixels), labels.ravel().view(np.uint32)
    totals = Totals(np.zeros(count + 1, np.int64), np.zeros((count + 1, rows.shape[1])))
    if gaps is not None:
        gaps = gaps.reshape(rows.shape)
        rows = np.where(gaps, rows.dtype.type(0), rows)
        totals = totals._replace(missing=add_up(gaps, labels, count).sums)
    stretch = len(flat) // _STRETCHES + 1 if _adds_exactly(rows.dtype) else len(flat)
    _add_up(rows, flat, usual_bands(rows.shape[1]), stretch, totals.sums, totals.areas)
    if shapes is None:
        return totals
    deviations, means = np.zeros_like(totals.sums), totals.means()
    if gaps is not None:
        means = totals.sums / np.maximum(totals.counts(), 1)
        rows = np.where(gaps, means[flat], rows)
    _add_deviations(rows, flat, means, deviations)
    return totals._replace(deviations=deviations, shapes=shapes)


def measure_frame(executor: Executor, index: int, labels: FrameLabels, for_table: bool) -> Totals:
    parts: Iterator[tuple[np.ndarray, Totals]]
    if executor.in_memory and _adds_exactly(executor.dtype) and not for_table:  # so use threads
        parts = iter(executor.map_blocks(_of_block, index, labels.grid, labels, cost=0))
    else:
        parts = executor.map_tiles(partial(_of_tile, for_table), index, labels, "core")
    present, whole = next(parts)
    if len(present) <= labels.n_labels:  # the first tile lacks some labels
        parts, count = chain([(present, whole)], parts), labels.n_labels
        sums = np.zeros((count + 1, whole.sums.shape[1]))
        more = (np.zeros_like(sums), no_shapes(count, executor.layout.ndim)) if for_table else ()
        whole = Totals(np.zeros(count + 1, np.int64), sums, *more)
    with np.errstate(invalid="ignore", over="ignore"):  # a band not in use can hold anything
        for present, part in parts:
            whole = _including(whole, present, part)
    return whole


def _adds_exactly(dtype: np.dtype) -> bool:
    """Whether the order of a sum makes no difference."""
    return dtype.kind != "f" and dtype.itemsize <= 2


def _of_block(block: Block, window: Frame, labels: FrameLabels) -> tuple[np.ndarray, Totals]:
    return _of_tile(False, block, window.window(block.core_in_window), labels.under(block.core))


def _of_tile(
    for_table: bool, tile: Block, window: Frame, labels: FrameLabels
) -> tuple[np.ndarray, Totals]:
    """Some labels, and what the tile holds of each."""
    present, labels = labels.compacted()
    box = tile.onward if for_table else tile.core  # only shapes need the next layer
    onward, count = labels.array(box), labels.n_labels
    shapes = measure_shapes(onward, tile.core, count, window.layout.ndim) if for_table else None
    own = onward[within(tile.core, box)]
    totals = add_up(window.pixels, own, count, shapes, window.gaps)
    if for_table and window.true_values is not None:
        true = add_up(window.true_values, own, count, shapes, window.gaps)
        totals = totals._replace(true=true._replace(shapes=None))
    return present, totals


def _including(whole: Totals, labels: np.ndarray, part: Totals) -> Totals:
    """It adds in place."""
    if part.missing is not None and whole.missing is None:
        whole = whole._replace(missing=np.zeros_like(whole.sums))
    if whole.true or part.true:  # only some tiles may have partly transparent pixels
        true = whole.true or deepcopy(whole._replace(shapes=None))
        whole = whole._replace(true=_including(true, labels, part.true or part))
    if whole.shapes and part.shapes:
        whole.shapes.include(labels, part.shapes)
    if whole.deviations is not None:
        # Squares about two different means are joined by the formula of Chan, Golub and LeVeque.
        before, added = whole.counts(labels), part.counts()
        weights = before * (added / np.maximum(before + added, 1))
        apart = np.where(weights > 0, part.means() - whole.means(labels), 0)
        whole.deviations[labels] += part.deviations + weights * apart**2
    whole.areas[labels] += part.areas
    whole.sums[labels] += part.sums
    if whole.missing is not None and part.missing is not None:
        whole.missing[labels] += part.missing
    return whole


def _as_rows(pixels: np.ndarray) -> np.ndarray:
    """Pixels × bands, in a type that compiled code takes."""
    kind = pixels.dtype.kind
    dtype = np.float64 if kind == "f" and pixels.itemsize not in (4, 8) else pixels.dtype
    rows = np.require(pixels.reshape(-1, pixels.shape[-1]), dtype, ["C", "W"])
    return rows.view(np.uint8) if kind == "b" else rows


def no_shapes(count: int, ndim: int) -> Shapes:
    place_sums, stops, inner_faces = np.zeros((3, count + 1, ndim), np.int64)
    starts = np.full_like(stops, np.iinfo(np.int64).max)
    products = np.zeros((count + 1, ndim * (ndim + 1) // 2))
    return Shapes(place_sums, starts, stops, inner_faces, products)


@compiled
def _measure_runs(
    labels: np.ndarray, size: np.ndarray, corner: np.ndarray, shapes: Shapes, at: np.ndarray
) -> None:
    ndim = shapes.starts.shape[1]
    last = ndim - 1
    for z in range(size[0]):
        for y in range(size[1]):
            stop = 0
            while stop < size[2]:
                start, label, below, behind = stop, labels[z, y, stop], 0, 0
                while stop < size[2] and labels[z, y, stop] == label:
                    below += y + 1 < labels.shape[1] and labels[z, y + 1, stop] == label
                    behind += z + 1 < labels.shape[0] and labels[z + 1, y, stop] == label
                    stop += 1
                count = stop - start
                goes_on = stop < labels.shape[2] and labels[z, y, stop] == label
                shapes.inner_faces[label, 0] += behind
                shapes.inner_faces[label, last - 1] += below
                shapes.inner_faces[label, last] += count - 1 + goes_on
                at[0] = corner[0] + z
                at[last - 1], at[last] = corner[1] + y, corner[2] + start
                _add_run(shapes, label, at, count)


@compiled
def _add_run(shapes: Shapes, label: int, at: np.ndarray, count: int) -> None:
    last, entry = len(at) - 1, 0
    steps = count * (count - 1) // 2
    for axis in range(len(at)):
        along = axis == last
        total = count * at[axis] + along * steps
        shapes.place_sums[label, axis] += total
        shapes.starts[label, axis] = min(shapes.starts[label, axis], at[axis])
        shapes.stops[label, axis] = max(
            shapes.stops[label, axis], at[axis] + (count if along else 1)
        )
        for other in range(axis + 1):
            shapes.products[label, entry] += float(total) * at[other]
            entry += 1
    squares = float(steps) * (2 * count - 1) / 3
    shapes.products[label, entry - 1] += float(steps) * at[last] + squares


def measure_shapes(onward: np.ndarray, core: Box, count: int, ndim: int) -> Shapes:
    """Of the labels in `core`. `onward` starts there, and has a layer more where one follows."""
    shapes, size = no_shapes(count, ndim), np.array(shape_of(core), np.int64)
    corner = np.array([side.start for side in core], np.int64)
    _measure_runs(onward.view(np.uint32), size, corner, shapes, np.empty(ndim, np.int64))
    return shapes


def on_border(shapes: Shapes, shape: Sequence[int]) -> np.ndarray:
    """Whether each label from 1 reaches the image's edge. An axis of one pixel has none."""
    lengths = np.array(shape[-shapes.starts.shape[1] :])
    return np.any(((shapes.starts[1:] == 0) | (shapes.stops[1:] == lengths)) & (lengths > 1), 1)


def _moments(shapes: Shapes, areas: np.ndarray, sides: np.ndarray, own: float) -> np.ndarray:
    """Central and of second order, laid out as `products`. `own` is a pixel's own variance."""
    rows, columns = np.tril_indices(shapes.starts.shape[1])
    centres = shapes.place_sums[1:] / areas[1:, None]
    moments = shapes.products[1:] / areas[1:, None] - centres[:, rows] * centres[:, columns]
    return (moments + (rows == columns) * own) * sides[..., rows] * sides[..., columns]


def orientations(shapes: Shapes, areas: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """In a plane: the long axis, in radians from straight down towards the right."""
    down, both, across = _moments(shapes, areas, sides, 0).T
    terms = np.array([2 * both, down - across])
    terms[np.abs(terms) < 1e-7 * (down + across)] = 0  # rounding must not choose between ±π/2
    return np.arctan2(terms[0], terms[1]) / 2


def covariances(
    shapes: Shapes, areas: np.ndarray, sides: Sequence[float] | np.ndarray
) -> np.ndarray:
    """A matrix for each label from 1. Pixels count as boxes, so none is singular."""
    ndim = shapes.starts.shape[1]
    rows, columns = np.tril_indices(ndim)
    matrices = np.empty((len(areas) - 1, ndim, ndim))
    moments = _moments(shapes, areas, np.array(sides[-ndim:]), 1 / 12)
    matrices[:, rows, columns] = matrices[:, columns, rows] = moments
    return matrices


def elongations(shapes: Shapes, areas: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """The longest principal axis over the shortest."""
    matrices = covariances(shapes, areas, spacing)
    if matrices.shape[1] == 2:  # a formula is many times as fast as LAPACK
        down, both, _, across = matrices.reshape(-1, 4).T
        mean, apart = (down + across) / 2, np.hypot((down - across) / 2, both)
        return np.sqrt((mean + apart) / (mean - apart))
    variances = np.linalg.eigvalsh(np.nan_to_num(matrices))
    return np.sqrt(variances[:, -1] / variances[:, 0])
