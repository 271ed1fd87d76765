"""Table look-up by 32-bit indices, which NumPy would first copy to 64 bits."""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled

_WORD = np.dtype(np.uint32)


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
