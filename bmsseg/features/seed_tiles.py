"""The small tiles within which pixels are seeded.

They belong to the whole image, not to a window. Columns of tiles sway from side to side and slide
up and down, so that every row and column of pixels is a tile's edge equally often.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import inlined

_SLIDE = 2  # tiles between one slide of a pixel and the next
_SWAY = 16  # rows between one sway of a pixel and the next


class Tiling(NamedTuple):
    shape: tuple[int, ...]  # of the window
    sides: tuple[int, ...]
    corners: np.ndarray  # in the window, before swaying; then the tile's column
    sways: np.ndarray  # how far left an edge lies, by its row plus its column of tiles


def lay_tiles(origin: Sequence[int], shape: Sequence[int], sides: Sequence[int]) -> Tiling:
    """The tiles of a window that starts at `origin`."""
    z, y, x = np.ix_(
        *(
            np.arange(start // side, (start + length - 1) // side + 1 + (side > 1))
            for start, length, side in zip(origin, shape, sides, strict=True)
        )
    )
    corners = np.empty((z.size, y.size, x.size, 4), np.int64)
    corners[..., 0] = z * sides[0] - origin[0] - (y // _SLIDE + x // _SLIDE) % sides[0]
    corners[..., 1] = y * sides[1] - origin[1] - (x // _SLIDE) % sides[1]
    corners[..., 2], corners[..., 3] = x * sides[2] - origin[2], x - x.min()
    phases = (origin[1] + x.min() + np.arange(shape[1] + x.size)) // _SWAY
    sways = np.abs(phases % (2 * sides[2]) - sides[2]) * (sides[2] > 1)
    return Tiling(tuple(shape), tuple(sides), corners.reshape(-1, 4), sways)


def most_pixels(sides: Sequence[int]) -> int:
    return sides[0] * sides[1] * (sides[2] + 1)


@inlined
def list_rows(tiling: Tiling, index: int, rows: np.ndarray) -> int:
    """Write down the flat index and the length of each row of one tile, and count the rows."""
    (depth, height, width), sides, corners, sways = tiling
    z0, y0, x0 = corners[index, 0], corners[index, 1], corners[index, 2]
    count = 0
    for z in range(max(z0, 0), min(z0 + sides[0], depth)):
        for y in range(max(y0, 0), min(y0 + sides[1], height)):
            phase, row = y + corners[index, 3], (z * height + y) * width
            left, right = x0 - sways[np.uint64(phase)], x0 + sides[2] - sways[np.uint64(phase + 1)]
            left, right = max(left, 0), min(right, width)
            rows[np.uint64(count), 0], rows[np.uint64(count), 1] = row + left, max(right - left, 0)
            count += 1
    return count
