"""Number and add up by key, where the keys are too far apart for a table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.indexing import number_key
from bmsseg.compiled.jit import compiled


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
