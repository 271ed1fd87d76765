"""`np.flatnonzero` for flags that come at random, several times as fast, and in 32 bits."""

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import MOST_LANES, load, store

_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], 1, MOST_LANES, "little")
_SET_BITS = np.argsort(1 - _BITS, stable=True).astype(np.uint32)  # of each byte, then the others
_COUNTS = _BITS.sum(1, dtype=np.uint8)


@compiled
def _list_bits(packed: np.ndarray, places: np.ndarray) -> None:
    count = np.uint64(0)
    for index in range(len(packed)):
        store(places, count, load(_SET_BITS, (packed[index], 0)) + 8 * index)
        count += _COUNTS[packed[index]]


def true_places(flags: np.ndarray) -> np.ndarray:
    places = np.empty(np.count_nonzero(flags) + MOST_LANES, np.uint32)
    _list_bits(np.packbits(flags, bitorder="little"), places)
    return places[:-MOST_LANES]
