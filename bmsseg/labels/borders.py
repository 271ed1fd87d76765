"""Where regions meet, and sums over regions and their borders that add up when regions merge."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.labels.tallies import Tally, number_keys, tally

AREA = 0  # the first column of every criterion's sums over regions
LENGTH = 0  # and of those over borders


def boundaries(labels: np.ndarray, axes: Iterable[int]) -> Iterator[tuple[Box, Box, np.ndarray]]:
    """For each axis: the pixels that have a next one, those next ones, and where a boundary parts
    them. The edge of the mask is no boundary."""
    used = labels != 0
    for axis in axes:
        here, there = ((*[slice(None)] * axis, part) for part in np.s_[:-1, 1:])
        yield here, there, (labels[here] != labels[there]) & used[here] & used[there]


class Crossings(NamedTuple):
    """Pairs of adjacent pixels in different regions, along one axis."""

    places: tuple[np.ndarray, ...]  # of the earlier pixel
    keys: np.ndarray


def all_borders(parts: Sequence[Tally]) -> tuple[np.ndarray, np.ndarray]:
    """The two labels of each border, and its sums, from the tallies of all blocks."""
    keys, sums = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    if len(parts) > 1:
        keys, sums = tally(keys, sums.T)
    return keys.view(np.uint32).reshape(-1, 2), sums


def all_regions(parts: Sequence[Tally], n_regions: int) -> np.ndarray:
    """Row k holds the sums over label k."""
    sums = np.zeros((n_regions + 1, parts[0].sums.shape[1]))
    for part in parts:
        sums[part.keys] += part.sums
    return sums


def crossings(labels: np.ndarray, shape: Sequence[int], axis: int) -> Crossings:
    """Those that start in a block of this shape. `labels` has a layer more where one follows."""
    stops = [*shape[:axis], labels.shape[axis] - 1, *shape[axis + 1 :]]
    here = labels[tuple(map(slice, stops))]
    there = labels[tuple(slice(a == axis, stop + (a == axis)) for a, stop in enumerate(stops))]
    flat = np.flatnonzero((here != there) & (here != 0) & (there != 0)).astype(np.uint32)
    rows = flat // max(stops[2], 1)
    planes = rows // max(stops[1], 1)
    places = tuple(
        place.astype(np.intp)
        for place in (planes, rows - planes * stops[1], flat - rows * stops[2])
    )
    at = (places[0] * labels.shape[1] + places[1]) * labels.shape[2] + places[2]
    first, second = labels.take(at), labels.take(at + labels.strides[axis] // labels.itemsize)
    ends = np.stack([np.minimum(first, second), np.maximum(first, second)], 1)
    return Crossings(places, ends.view(np.uint64)[:, 0])


def border_lengths(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the higher label of each border, and how many pixel faces it has."""
    labels = np.ascontiguousarray(labels)
    keys = np.concatenate([crossings(labels, labels.shape, axis).keys for axis in range(3)])
    borders, numbers = number_keys(keys)
    return borders.view(np.uint32).reshape(-1, 2), np.bincount(numbers, minlength=len(borders))
