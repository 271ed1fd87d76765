"""A window's labels and colours, padded for work on neighbouring pixels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.compiled.jit import inlined
from bmsseg.compiled.lanes import Columns
from bmsseg.regions.graph import rows_distance2

_SPARE = 8  # labels at the end, so that a vector may start at any pixel


class PaddedLabels(NamedTuple):
    """Flat, with a masked margin, so that a neighbour is an offset away and is always there."""

    labels: np.ndarray  # uint32
    pixels: np.ndarray  # bands × pixels, float32
    shape: tuple[int, ...]
    inside: Box
    radii: tuple[float, ...]  # hs in pixels, along each spatial axis

    @property
    def strides(self) -> tuple[int, ...]:
        """Along the spatial axes."""
        return (self.shape[1] * self.shape[2], self.shape[2], 1)[-len(self.radii) :]

    @property
    def faces(self) -> tuple[int, ...]:
        """The offsets of the neighbours that share a face with a pixel."""
        return tuple(sign * stride for stride in self.strides for sign in (-1, 1))

    def raster(self) -> np.ndarray:
        """The labels without the margin."""
        return self.labels[:-_SPARE].reshape(self.shape)[self.inside].copy()


def pad_labels(
    labels: np.ndarray, colours: np.ndarray, radii: Sequence[float], margins: Sequence[int]
) -> PaddedLabels:
    """`radii` and `margins` are for the spatial axes."""
    sides = list(zip(labels.shape, (0, *margins)[-3:], strict=True))
    shape = tuple(length + 2 * margin for length, margin in sides)
    inside = tuple(slice(margin, margin + length) for length, margin in sides)
    framed = np.zeros(math.prod(shape) + _SPARE, np.uint32)
    pixels = np.empty((len(colours), *shape), np.float32)
    framed[:-_SPARE].reshape(shape)[inside], pixels[:, *inside] = labels, colours
    return PaddedLabels(framed, pixels.reshape(len(colours), -1), shape, inside, tuple(radii))


@inlined
def nearest_neighbour(
    labels: np.ndarray,
    pixels: np.ndarray,
    colours: np.ndarray,
    bands: Columns,
    faces: tuple[int, ...],
    allowed: np.ndarray | None,
    at: int,
) -> tuple[np.uint32, float]:
    """Another label beside a pixel, or 0 if there is none, and its distance in colour.

    It is the nearer of the lowest and the highest: a third is rare, and this takes no branch.
    """
    below_lowest, highest = np.uint32(2**32 - 1), np.uint32(0)
    for face in range(len(faces)):
        label = labels[np.uint64(at + faces[face])]
        counts = label != labels[at] if allowed is None else allowed[label]
        label = np.uint32(label * counts)
        below_lowest, highest = min(below_lowest, np.uint32(label - 1)), max(highest, label)
    lowest = np.uint32(below_lowest + 1)
    to_lowest = rows_distance2(pixels.T, at, colours, int(lowest), bands)
    to_highest = rows_distance2(pixels.T, at, colours, int(highest), bands)
    nearest = np.uint32(lowest + (highest - lowest) * (to_highest < to_lowest))
    return nearest, np.sqrt(min(to_lowest, to_highest))
