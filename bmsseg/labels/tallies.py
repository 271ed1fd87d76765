"""Add up by key, where keys are too far apart for a table: over regions, and over their borders."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.compiled.indexing import number_key
from bmsseg.compiled.jit import compiled

AREA = 0  # the first column of every criterion's sums over regions
LENGTH = 0  # and of those over borders


class Tally(NamedTuple):
    keys: np.ndarray  # uint64: a label, or for a border the lower label and the higher in one word
    sums: np.ndarray


@compiled
def _number_keys(
    keys: np.ndarray, slots: np.ndarray, numbers: np.ndarray, found: np.ndarray
) -> int:
    count = 0
    for i in range(len(keys)):
        numbers[i], count = number_key(keys[i], slots, found, count)
    return count


def number_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys in order of appearance, and the place of each key among them."""
    slots = np.zeros(2 ** (3 * len(keys) // 2).bit_length(), np.uint32)
    numbers, found = np.empty(len(keys), np.int64), np.empty_like(keys)
    return found[: _number_keys(keys, slots, numbers, found)].copy(), numbers


def tally(keys: np.ndarray, columns: Sequence[np.ndarray] | np.ndarray) -> Tally:
    distinct, numbers = number_keys(keys)
    sums = np.empty((len(distinct), len(columns)), np.float32)
    for index, column in enumerate(columns):
        sums[:, index] = np.bincount(numbers, column, len(distinct))
    return Tally(distinct, sums)


def local_numbers(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The labels that occur in a block, and each pixel's place among them."""
    flat = labels.ravel()
    starts = np.flatnonzero(np.concatenate([[True], flat[1:] != flat[:-1]]))
    present, numbers = number_keys(flat[starts].astype(np.uint64))
    lengths = np.diff(starts, append=flat.size)
    return present, numbers.astype(np.uint32).repeat(lengths).reshape(labels.shape)


def ranked(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """0 and the labels that occur, in order; and each pixel's place among them, as int32."""
    present, places = local_numbers(labels)
    ordered = np.union1d(present, np.zeros(1, present.dtype))
    return ordered, ordered.searchsorted(present).astype(np.int32).take(places)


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
