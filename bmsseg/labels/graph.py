"""The adjacency graph of regions, with their colours."""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.indexing import GOLDEN, number_key
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import Columns, usual_bands

_RECENT_BITS = 13  # a table of recent edges that stays in the fastest cache or near it


class Palette(NamedTuple):
    """Row k is label k. Both are float32."""

    colours: np.ndarray  # in units of hr
    scales: np.ndarray  # the factor on both bandwidths

    @property
    def bands(self) -> Columns:
        return usual_bands(self.colours.shape[1])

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


class Graph(NamedTuple):
    areas: np.ndarray  # int64, in pixels
    palette: Palette
    edges: np.ndarray  # uint32 pairs; a few may be listed twice


@compiled
def _renumber_edges(edges: np.ndarray, numbers: np.ndarray, recent: np.ndarray) -> int:
    count = 0
    for edge in range(len(edges)):
        first, second = numbers[edges[edge, 0]], numbers[edges[edge, 1]]
        low, high = min(first, second), max(first, second)
        key = np.uint64(low) << np.uint64(32) | np.uint64(high)
        slot = key * GOLDEN >> np.uint64(64 - _RECENT_BITS)
        edges[np.uint64(count), 0], edges[np.uint64(count), 1] = low, high
        count += (recent[slot] != key) & (low != high) & (low != 0)
        recent[slot] = key
    return count


def renumber_edges(edges: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Renumber the ends in place, dropping loops, edges to node 0 and nearly all repeats."""
    recent = np.zeros(2**_RECENT_BITS if len(edges) else 0, np.uint64)
    return edges[: _renumber_edges(edges, numbers, recent)]


@compiled
def _combine_edges(
    edges: np.ndarray, keys: np.ndarray, sums: np.ndarray, numbers: np.ndarray, slots: np.ndarray
) -> int:
    count = 0
    for edge in range(len(edges)):
        first, second = numbers[edges[edge, 0]], numbers[edges[edge, 1]]
        if first == second:
            continue
        key = np.uint64(min(first, second)) | np.uint64(max(first, second)) << np.uint64(32)
        known = count
        place, count = number_key(key, slots, keys, count)
        for k in range(2):
            sums[place, k] = sums[edge, k] + (sums[place, k] if place < known else 0)
    return count


def combine_edges(
    edges: np.ndarray, sums: np.ndarray, numbers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Renumber the ends in place, dropping loops and adding up the two `sums` of repeats.

    A large raster's memory peaks here, and the copies that `tally` makes would add over a half.
    """
    slots = np.zeros(2 ** (5 * len(edges) // 4).bit_length(), np.uint32)
    keys = edges.view(np.uint64).reshape(-1)  # the same memory: a pair is a little-endian word
    count = _combine_edges(edges, keys, sums, numbers, slots)
    return edges[:count], sums[:count]
