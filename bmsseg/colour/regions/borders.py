"""Measure the borders between the draft regions of a window."""

import math
from typing import NamedTuple

import numpy as np

from bmsseg.colour.regions.refining import PaddedLabels
from bmsseg.compiled.indexing import counting_sort, look_up, number_key, unlike_places
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns
from bmsseg.labels.graph import Palette
from bmsseg.labels.pieces import run_areas


class BorderTable(NamedTuple):
    """Each border twice, once from either side, sorted by its owner. Lengths are in hs."""

    areas: np.ndarray  # of each label, in pixels
    starts: np.ndarray  # of each label's borders, and then their number
    others: np.ndarray
    lengths: np.ndarray  # in volumes, areas
    # The image's slope across the border, times the difference of the two regions' colours, and
    # added up along its length.
    rises: np.ndarray


def measure_borders(padded: PaddedLabels, palette: Palette) -> tuple[BorderTable, list[np.ndarray]]:
    """Also, for each axis, the pixels whose next one has another label."""
    labels, n_labels, count = padded.labels, len(palette.colours), 0
    changes = [unlike_places(labels, (0, stride)) for stride in padded.strides]
    most = min(sum(map(len, changes)), n_labels**2)
    slots, keys = np.zeros(2 ** most.bit_length(), np.uint32), np.empty(most, np.uint64)
    sums, volume = np.empty((2, most)), math.prod(padded.radii)
    given = labels, padded.pixels, palette.colours, palette.bands
    for places, stride, radius in zip(changes, padded.strides, padded.radii, strict=True):
        count = _cross(*given, places, stride, radius / volume, radius, slots, keys, count, sums)

    run_starts = np.concatenate([np.zeros(1, np.uint32), changes[-1] + 1])
    areas = run_areas(run_starts, look_up(labels, run_starts), len(labels), n_labels)
    ends = keys[:count].view(np.uint32)
    order, starts = counting_sort(ends.astype(np.int64), n_labels)
    return BorderTable(areas, starts, ends.take(order ^ 1), *sums.take(order >> 1, 1)), changes


@compiled
def _cross(
    labels: np.ndarray,
    pixels: np.ndarray,
    colours: np.ndarray,
    bands: Columns,
    places: np.ndarray,
    stride: int,
    face: float,
    radius: float,
    slots: np.ndarray,
    keys: np.ndarray,
    count: int,
    sums: np.ndarray,
) -> int:
    """Add each pixel face to its border's length and rise. It counts the borders so far."""
    for i in range(len(places)):
        here, there = np.uint64(places[i]), np.uint64(places[i] + stride)
        first, second = labels[here], labels[there]
        low, high = np.uint64(min(first, second)), np.uint64(max(first, second))
        if not low:
            continue
        step, known = np.float32(0), count
        for band in range(len(bands)):
            gap = colours[second, band] - colours[first, band]
            step += gap * (pixels[band, there] - pixels[band, here])
        border, count = number_key(low << np.uint64(32) | high, slots, keys, count)
        if count > known:
            sums[0, known] = sums[1, known] = 0
        sums[0, np.uint64(border)] += face
        sums[1, np.uint64(border)] += face * radius * step
    return count
