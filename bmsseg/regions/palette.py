"""The colours of labels, and distances between them."""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import Columns, columns_of


class Palette(NamedTuple):
    """Row k is label k. Both are float32."""

    colours: np.ndarray  # in units of hr
    scales: np.ndarray  # the factor on both bandwidths

    @property
    def bands(self) -> Columns:
        return columns_of(self.colours.shape[1])

    @property
    def finest_scale(self) -> float:
        return float(self.scales[1:].min()) if len(self.scales) > 1 else 1.0

    def take(self, labels: np.ndarray) -> "Palette":
        return Palette(self.colours.take(labels, 0), self.scales.take(labels))

    def distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """In hr, between the labels of two lists."""
        found = np.empty(len(first), np.float32)
        first, second = (np.ascontiguousarray(labels, np.uint32) for labels in (first, second))
        _distances(self.colours, self.bands, first, second, found)
        return found


def palette_of(colours: np.ndarray) -> Palette:
    """With scales of 1."""
    return Palette(np.ascontiguousarray(colours, np.float32), np.ones(len(colours), np.float32))


@inlined
def rows_distance2(
    one: np.ndarray, row: int, other: np.ndarray, other_row: int, bands: Columns
) -> float:
    r2 = np.float32(0)
    for band in range(len(bands)):
        difference = one[row, band] - other[other_row, band]
        r2 += difference * difference
    return r2  # type: ignore[return-value]


@inlined
def distance2(colours: np.ndarray, bands: Columns, first: int, second: int) -> float:
    return rows_distance2(colours, first, colours, second, bands)


@compiled
def _distances(
    colours: np.ndarray, bands: Columns, first: np.ndarray, second: np.ndarray, found: np.ndarray
) -> None:
    for i in range(len(found)):
        found[i] = np.sqrt(distance2(colours, bands, first[i], second[i]))
