"""Where each region lies, and its form. The sums of an image's parts add up to the image's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box, shape_of
from bmsseg.compiled.jit import compiled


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
