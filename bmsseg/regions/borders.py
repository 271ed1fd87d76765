"""Measure the borders between regions: how long each is, and how the image steps across it."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns
from bmsseg.compiled.lookup import look_up
from bmsseg.compiled.selecting import unlike_places
from bmsseg.compiled.sorting import counting_sort
from bmsseg.regions.graph import Palette
from bmsseg.regions.padded import PaddedLabels
from bmsseg.regions.pieces import run_areas
from bmsseg.regions.tallies import number_keys


class Borders(NamedTuple):
    """Each border twice, once from either side, sorted by owner. Lengths are in hs."""

    areas: np.ndarray  # of each label, in pixels
    starts: np.ndarray  # of each label's borders, and then their number
    owners: np.ndarray
    others: np.ndarray
    lengths: np.ndarray  # in volumes, areas
    gaps: np.ndarray  # between the two regions' colours, in hr
    slopes: np.ndarray  # of the image across the border, toward the other's colour, in hr an hs

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each label, the sum over its borders of `values` times length."""
        return np.bincount(self.owners, self.lengths * values, len(self.areas))


@compiled
def _cross(
    labels: np.ndarray,
    pixels: np.ndarray,
    colours: np.ndarray,
    bands: Columns,
    places: np.ndarray,
    stride: int,
    keys: np.ndarray,
    steps: np.ndarray,
) -> int:
    count = 0
    for i in range(len(places)):
        here, there = np.uint64(places[i]), np.uint64(places[i] + stride)
        first, second = labels[here], labels[there]
        step = np.float32(0)
        for band in range(len(bands)):
            gap = colours[second, band] - colours[first, band]
            step += gap * (pixels[band, there] - pixels[band, here])
        low, high = np.uint64(min(first, second)), np.uint64(max(first, second))
        keys[np.uint64(count)], steps[np.uint64(count)] = low << np.uint64(32) | high, step
        count += low != 0
    return count


@compiled
def _add_up(
    numbers: np.ndarray, steps: np.ndarray, face: float, radius: float, sums: np.ndarray
) -> None:
    for i in range(len(numbers)):
        border = np.uint64(numbers[i])
        sums[border, 0] += face
        sums[border, 1] += face * radius * steps[i]


def measure_borders(padded: PaddedLabels, palette: Palette) -> Borders:
    labels, count = padded.labels, len(palette.colours)
    changes = [unlike_places(labels, (0, stride)) for stride in padded.strides]
    total = sum(map(len, changes))
    keys, steps, cuts = np.empty(total, np.uint64), np.empty(total, np.float32), [0]
    given = labels, padded.pixels, palette.colours, palette.bands
    for places, stride in zip(changes, padded.strides, strict=True):
        cuts.append(cuts[-1] + _cross(*given, places, stride, keys[cuts[-1] :], steps[cuts[-1] :]))
    distinct, numbers = number_keys(keys[: cuts[-1]])
    sums, volume = np.zeros((len(distinct), 2)), math.prod(padded.radii)
    for (start, stop), radius in zip(pairwise(cuts), padded.radii, strict=True):
        _add_up(numbers[start:stop], steps[start:stop], radius / volume, radius, sums)

    run_starts = np.concatenate([np.zeros(1, np.uint32), changes[-1] + 1])
    areas = run_areas(run_starts, look_up(labels, run_starts), len(labels), count)
    ends = distinct.view(np.uint32)
    order, starts = counting_sort(ends.astype(np.int64), count)
    owners, others, (lengths, rises) = (
        ends[order],
        ends[order ^ 1],
        sums.take(order >> 1, 0).T.copy(),
    )
    gaps = np.maximum(palette.distances(owners, others), 1e-6)
    return Borders(areas, starts, owners, others, lengths, gaps, rises / (lengths * gaps))
