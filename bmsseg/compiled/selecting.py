"""List places without a branch for each, eight at a time and in 32 bits."""

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import bits_of, load_eight, store

_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], 1, bitorder="little")
_SET_BITS = np.argsort(1 - _BITS, stable=True).astype(np.uint32)  # of each byte, then the others
BITS_SO_FAR = _BITS.cumsum(1, dtype=np.uint32)


@inlined
def first_bit(byte: int) -> int:
    return _SET_BITS[byte, 0]


@inlined
def list_bits(byte: int | np.integer, first: int, places: np.ndarray, count: int) -> int:
    """Append `first` plus the place of each set bit. `places` needs eight to spare."""
    store(places, count, load_eight(_SET_BITS, (byte, 0)) + first)
    return count + np.int64(BITS_SO_FAR[byte, 7])  # type: ignore[return-value]


@compiled
def _list_packed(packed: np.ndarray, places: np.ndarray) -> None:
    count = 0
    for index in range(len(packed)):
        count = list_bits(packed[index], 8 * index, places, count)


def true_places(flags: np.ndarray) -> np.ndarray:
    """As `np.flatnonzero`, and several times as fast where the flags come at random."""
    places = np.empty(np.count_nonzero(flags) + 8, np.uint32)
    _list_packed(np.packbits(flags, bitorder="little"), places)
    return places[:-8]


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
