"""Look up, select, sort and hash by 32-bit indices, which NumPy would first copy to 64 bits."""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import bits_of, load_eight, store

_WORD = np.dtype(np.uint32)

_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], 1, bitorder="little")
_SET_BITS = np.argsort(1 - _BITS, stable=True).astype(np.uint32)  # of each byte, then the others
BITS_SO_FAR = _BITS.cumsum(1, dtype=np.uint32)

# 2⁶⁴ over the golden ratio. The high bits of a product with it depend on all bits of the key.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@compiled
def _look_up(table: np.ndarray, indices: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(indices)):
        out[i] = table[indices[i]]


def look_up(table: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """`table[indices]`, for a table of any 32-bit type and indices that lie within it."""
    out = np.empty(indices.shape, table.dtype)
    _look_up(table.ravel().view(_WORD), indices.ravel().view(_WORD), out.ravel().view(_WORD))
    return out


class Lookup(NamedTuple):
    """The raster `table[raster]`, not written out."""

    table: np.ndarray
    raster: np.ndarray

    def crop(self, box: tuple[slice, ...]) -> "Lookup":
        return Lookup(self.table, self.raster[box])


@inlined
def first_bit(byte: int) -> int:
    return _SET_BITS[byte, 0]


@inlined
def list_bits(byte: int | np.integer, first: int, places: np.ndarray, count: int) -> int:
    """Append `first` plus the place of each set bit. `places` needs eight to spare."""
    store(places, count, load_eight(_SET_BITS, (byte, 0)) + first)
    return count + np.int64(BITS_SO_FAR[byte, 7])  # type: ignore[return-value]


@compiled
def _list_unlike(
    values: np.ndarray, pairs: tuple[tuple[int, int], ...], stop: int, places: np.ndarray
) -> int:
    count = 0
    for at in range(0, stop - 7, 8):
        byte = np.uint64(255)
        for pair in range(len(pairs)):
            one, other = pairs[pair]
            byte &= bits_of(load_eight(values, at + one) != load_eight(values, at + other))
        count = list_bits(byte, at, places, count)
    for at in range(stop - stop % 8, stop):
        places[count], unlike = at, True
        for pair in range(len(pairs)):
            one, other = pairs[pair]
            unlike &= values[at + one] != values[at + other]
        count += unlike
    return count


def unlike_places(values: np.ndarray, *pairs: tuple[int, int]) -> np.ndarray:
    """The places from which each pair of offsets, none negative, leads to two unlike integers."""
    stop = max(len(values) - max(map(max, pairs)), 0)
    places = np.empty(stop + 8, np.uint32)
    return places[: _list_unlike(values, pairs, stop, places)]


@compiled
def _count_and_place(keys: np.ndarray, starts: np.ndarray, order: np.ndarray) -> None:
    for item in range(len(keys)):
        starts[np.uint64(keys[item])] += 1
    end = np.uint32(0)
    for key in range(len(starts)):
        end += starts[key]
        starts[key] = end
    for item in range(len(keys) - 1, -1, -1):
        bucket = np.uint64(keys[np.uint64(item)])
        starts[bucket] -= 1
        order[starts[bucket]] = item


def counting_sort(keys: np.ndarray, n_keys: int) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts int64 keys below `n_keys`, and where each key starts in it."""
    order, starts = np.empty(len(keys), np.uint32), np.zeros(n_keys + 1, np.uint32)
    _count_and_place(keys, starts, order)
    return order, starts


@inlined
def number_key(key: np.uint64, slots: np.ndarray, found: np.ndarray, count: int) -> tuple[int, int]:
    """The key's place among the first `count` of `found`, which it joins if new, and their count.

    `slots` starts as zeros. Its length is a power of two, above the number of distinct keys.
    """
    last = np.uint64(len(slots) - 1)
    slot = key * GOLDEN >> np.uint64(32) & last
    while slots[slot] and found[slots[slot] - 1] != key:
        slot = slot + np.uint64(1) & last
    if not slots[slot]:
        found[count] = key
        count += 1
        slots[slot] = count
    return slots[slot] - 1, count
