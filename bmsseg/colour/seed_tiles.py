"""The small tiles within which pixels are seeded.

They belong to the whole image, not to a window. Columns of tiles sway from side to side and slide
up and down, so that every row and column of pixels is a tile's edge equally often. A tile is read
in *strips*: up to eight pixels of a row, which fill one vector.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import inlined
from bmsseg.compiled.lanes import EIGHT_STEPS, Columns, eight_zeros, load_eight, store, where

_SLIDE = 2  # tiles between one slide of a pixel and the next
_SWAY = 16  # rows between one sway of a pixel and the next
_NOBODY = np.zeros(8, np.uint32)


class Tiling(NamedTuple):
    origin: tuple[int, ...]  # of the window
    shape: tuple[int, ...]
    sides: tuple[int, ...]
    firsts: tuple[int, ...]  # the tiles that reach into the window, along each axis
    stops: tuple[int, ...]
    sways: np.ndarray  # how far left an edge lies, by its row plus its column of tiles


class Pixels(NamedTuple):
    """A window, flattened. The lengths of `axes` and `bands` are constants in compiled code."""

    colours: np.ndarray  # bands × pixels
    axes: Columns
    bands: Columns


class Strips(NamedTuple):
    """One tile. Each array has a row for each strip, and its last axis has the eight pixels."""

    free: np.ndarray  # 0 for a pixel that awaits a seed, and else NaN
    places: np.ndarray  # along each axis
    colours: np.ndarray  # in each band
    owners: np.ndarray  # the seed that took each pixel
    starts: np.ndarray  # where each strip lies in the flat window
    unfinished: np.ndarray  # a list of the strips that still have a free pixel


def lay_tiles(origin: Sequence[int], shape: Sequence[int], sides: Sequence[int]) -> Tiling:
    """The tiles of a window that starts at `origin`."""
    axes = list(zip(origin, shape, sides, strict=True))
    firsts = tuple(start // side for start, _, side in axes)
    stops = tuple((start + length - 1) // side + 1 + (side > 1) for start, length, side in axes)
    phases = np.arange(origin[1] + firsts[2], origin[1] + shape[1] + stops[2]) // _SWAY
    sways = np.abs(phases % (2 * sides[2]) - sides[2]) * (sides[2] > 1)
    return Tiling(tuple(origin), tuple(shape), tuple(sides), firsts, stops, sways)


def empty_strips(sides: Sequence[int], pixels: Pixels) -> Strips:
    most = sides[0] * sides[1] * (sides[2] // 8 + 1)
    return Strips(
        free=np.empty((most, 8), np.float32),
        places=np.empty((most, len(pixels.axes), 8), np.float32),
        colours=np.empty((most, len(pixels.bands), 8), np.float32),
        owners=np.empty((most, 8), np.uint32),
        starts=np.empty(most, np.uint64),
        unfinished=np.empty(most, np.uint64),
    )


@inlined
def read_tile(pixels: Pixels, tiling: Tiling, tile: tuple[int, int, int], strips: Strips) -> int:
    """Copy the strips of the tile in this layer, row and column, and count them."""
    origin, (depth, height, width), sides, firsts, _, sways = tiling
    (layer, row, column), colours, x_axis = tile, pixels.colours, len(pixels.axes) - 1
    z0 = layer * sides[0] - origin[0] - (row // _SLIDE + column // _SLIDE) % sides[0]
    y0 = row * sides[1] - origin[1] - (column // _SLIDE) % sides[1]
    x0, strip = column * sides[2] - origin[2], np.uint64(0)
    for z in range(max(z0, 0), min(z0 + sides[0], depth)):
        for y in range(max(y0, 0), min(y0 + sides[1], height)):
            phase, row_start = y + column - firsts[2], (z * height + y) * width
            left = max(x0 - sways[np.uint64(phase)], 0)
            right = min(x0 + sides[2] - sways[np.uint64(phase + 1)], width)
            while left < right:
                start = min(row_start + left, colours.shape[1] - 8)  # the last strips start early
                x = load_eight(EIGHT_STEPS, 0) + (start - row_start)
                free = where(x < right, load_eight(colours, (0, start)) * 0, np.nan)
                store(strips.free, (strip, 0), where(x < left, np.nan, free))
                if len(pixels.axes) == 3:
                    store(strips.places, (strip, 0, 0), eight_zeros() + z)
                store(strips.places, (strip, x_axis - 1, 0), eight_zeros() + y)
                store(strips.places, (strip, x_axis, 0), x)
                for band in range(len(pixels.bands)):
                    store(strips.colours, (strip, band, 0), load_eight(colours, (band, start)))
                store(strips.owners, (strip, 0), load_eight(_NOBODY, 0))
                strips.starts[strip], left, strip = start, left + 8, strip + np.uint64(1)
    return np.int64(strip)  # type: ignore[return-value]
