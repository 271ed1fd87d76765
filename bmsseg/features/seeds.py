"""Turn pixels into weighted points: each by itself, or like pixels of a small tile as one."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.hashing import GOLDEN
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import (
    MOST_LANES,
    Columns,
    Vector,
    columns_of,
    filled,
    first_true,
    heap_room,
    lane_count,
    load,
    registers,
    store,
    where,
)
from bmsseg.features.seed_tiles import Tiling, lay_tiles, list_rows, most_pixels

SEED_RADIUS = 0.7  # in hr: how far a colour may be from its seed's first
# After this many in a tile of the usual size, each seed reaches further than the last by a factor.
# That bounds the work on noise, where every pixel would found its own.
_EXACTING_SEEDS, _WIDENING = 12, 2.0
# A tile's side is hs up to this many pixels, and then grows by the root, as longer stairs would
# take too many passes to smooth away.
_USUAL_SIDE = 8
_LONGEST_SIDE = {2: 32, 3: 12}  # by dimension; seeding a tile can cost the square of its size
# Seeds are displaced by up to this share of a tile, always alike for one place in the image. On a
# flat area, clusters would otherwise line up with the tiles, and with the edges of the blocks.
_JITTER = 0.3
_OFF_HALF = 0.5123  # rounds to a pixel, well away from the fractions that small seeds have


class Seeds(NamedTuple):
    points: np.ndarray  # position, then colour, in bandwidths
    weights: np.ndarray
    scales: np.ndarray | None
    owners: np.ndarray  # each pixel's seed, counted from 1; 0 where masked


def every_pixel(
    colours: np.ndarray,
    radii: Sequence[float],
    weights: np.ndarray | None,
    scales: np.ndarray | None,
) -> Seeds:
    """One point a pixel. `radii` has the bandwidth in pixels for each spatial axis."""
    used = ~np.isnan(colours[0])
    places = np.nonzero(used)[-len(radii) :]
    positions = [place / radius for place, radius in zip(places, radii, strict=True)]
    points = np.stack([*positions, *colours[:, used]], 1)
    owners = np.zeros(used.shape, np.uint32)
    owners[used] = np.arange(1, len(points) + 1)
    masses = np.ones(len(points)) if weights is None else weights[used]
    return Seeds(points, masses, None if scales is None else scales[used], owners)


@inlined
def _first_free(free: Vector, start: int, lanes: int, otherwise: int) -> int:
    lane = first_true(free <= free)
    return min(start + lane, otherwise) if lane < lanes else otherwise


@inlined
def _found_seeds(
    tile: np.ndarray, size: int, bands: Columns, scaled: bool, radii: np.ndarray, colour: np.ndarray
) -> int:
    """The first free pixel founds a seed, which takes all free ones of like colour; and so on.

    The tile has a row for each band, then the scales, then the seeds, which count from 1.
    A pixel that is taken or masked has NaN in its first band.
    """
    lanes, scales, seeds = lane_count(tile), len(bands), len(bands) + 1
    count, founder = 0, size
    store(tile, (0, size), np.nan)
    for start in range(0, size, lanes):
        store(tile, (seeds, start), 0.0)
        founder = _first_free(load(tile, (0, start)), start, lanes, founder)
    while founder < size:
        for band in range(len(bands)):
            store(colour, (band, 0), tile[band, np.uint64(founder)])
        radius = radii[min(count, len(radii) - 1)]
        radius *= tile[scales, np.uint64(founder)] if scaled else 1
        count, first, founder = count + 1, founder - founder % lanes, size
        for start in range(first, size, lanes):
            r2 = filled(tile, 0.0)
            for band in range(len(bands)):
                difference = load(tile, (band, start)) - load(colour, (band, 0))
                r2 = r2 + difference * difference
            taken = r2 <= radius * radius
            free = where(taken, np.nan, load(tile, (0, start)))
            store(tile, (0, start), free)
            store(tile, (seeds, start), where(taken, count, load(tile, (seeds, start))))
            founder = _first_free(free, start, lanes, founder)
    return count


@inlined
def _copy_row(source: np.ndarray, start: int, length: int, target: np.ndarray, at: int) -> None:
    """By whole vectors, so it may write beyond the row."""
    lanes = lane_count(source)
    if start + length + lanes <= len(source):
        for i in range(0, length, lanes):
            store(target, at + i, load(source, start + i))
    else:
        for i in range(length):
            target[at + i] = source[start + i]


@compiled
def _seed_tiles(
    colours: np.ndarray,
    scales: np.ndarray | None,
    bands: Columns,
    tiling: Tiling,
    radii: np.ndarray,
    tile: np.ndarray,
    rows: np.ndarray,
    owners: np.ndarray,
    room: np.ndarray | None,
) -> int:
    count, colour = 0, registers(tile, len(bands)) if room is None else room
    for index in range(len(tiling.corners)):
        n_rows, size = list_rows(tiling, index, rows), 0
        for row in range(n_rows):
            start, length = rows[row, 0], rows[row, 1]
            for band in range(len(bands)):
                _copy_row(colours[band], start, length, tile[band], size)
            if scales is not None:
                _copy_row(scales, start, length, tile[len(bands)], size)
            size += length
        founded, size = _found_seeds(tile, size, bands, scales is not None, radii, colour), 0
        for row in range(n_rows):
            start, length = rows[row, 0], rows[row, 1]
            for i in range(length):
                seed = np.int32(tile[len(bands) + 1, np.uint64(size + i)])
                owners[np.uint64(start + i)] = (count + seed) * (seed > 0)
            size += length
        count += founded
    return count


@compiled
def _add_up(
    colours: np.ndarray,
    weights: np.ndarray | None,
    scales: np.ndarray | None,
    bands: Columns,
    owners: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Weighted sums over each seed of: plane, row, column, 1, the bands and the scale."""
    i = 0
    for z in range(owners.shape[0]):
        for y in range(owners.shape[1]):
            for x in range(owners.shape[2]):
                seed, at = owners[z, y, x], np.uint64(i)
                weight = np.float32(1) if weights is None else weights[at]
                sums[seed, 0] += weight * np.float32(z)
                sums[seed, 1] += weight * np.float32(y)
                sums[seed, 2] += weight * np.float32(x)
                sums[seed, 3] += weight
                for band in range(len(bands)):
                    sums[seed, 4 + band] += weight * colours[band, at]
                if scales is not None:
                    sums[seed, 4 + len(bands)] += weight * scales[at]
                i += 1


@compiled
def _average(
    sums: np.ndarray,
    origin: tuple[int, ...],
    sides: tuple[int, ...],
    radii: tuple[float, ...],
    bands: Columns,
    out: np.ndarray,
) -> None:
    first_axis = 3 - len(radii)
    for seed in range(len(out)):
        share, bits = 1 / np.float64(sums[seed, 3]), np.uint64(0)
        for axis in range(first_axis, 3):
            pixel = np.int64(sums[seed, axis] * share + _OFF_HALF) + origin[axis]
            bits = (bits ^ bits >> np.uint64(29) ^ np.uint64(pixel)) * GOLDEN
        bits = (bits ^ bits >> np.uint64(29)) * GOLDEN
        for axis in range(first_axis, 3):
            chance = np.int64(bits >> np.uint64(56 - 8 * axis) & np.uint64(255)) / 127.5 - 1
            place = sums[seed, axis] * share + chance * _JITTER * (sides[axis] - 1)
            out[seed, axis - first_axis] = place / radii[axis - first_axis]
        for band in range(len(bands)):
            out[seed, len(radii) + band] = sums[seed, 4 + band] * share


def tile_seeds(
    colours: np.ndarray,
    radii: Sequence[float],
    weights: np.ndarray | None,
    scales: np.ndarray | None,
    origin: Sequence[int],
) -> Seeds:
    """One point for each group of like pixels in a tile. The window starts at `origin`."""
    n_bands, *shape = colours.shape
    shrink = 1.0 if scales is None else min(1.0, 2 * float(scales.min()))
    longest = _LONGEST_SIDE[len(radii)]
    share = min(shrink, (_USUAL_SIDE * shrink / max(radii)) ** 0.5)
    wanted = [min(max(round(share * radius), 1), longest) for radius in radii]
    sides, bands = (1, *wanted)[-3:], columns_of(n_bands)
    colours = colours.reshape(n_bands, -1)
    weights, scales = (m if m is None else m.astype(np.float32).ravel() for m in (weights, scales))

    tiling = lay_tiles(origin, shape, sides)
    tile = np.zeros((n_bands + 2, most_pixels(sides) + MOST_LANES), np.float32)
    rows, owners = np.empty((sides[0] * sides[1], 2), np.int64), np.empty(shape, np.uint32)
    room, reaches = heap_room(tile, n_bands), _seed_radii(math.prod(sides))
    count = _seed_tiles(colours, scales, bands, tiling, reaches, tile, rows, owners.ravel(), room)
    sums = np.zeros((count + 1, 5 + n_bands), np.float32)
    _add_up(colours, weights, scales, bands, owners, sums)
    points, masses = np.empty((count, len(radii) + n_bands), np.float32), sums[1:, 3].copy()
    _average(sums[1:], tuple(origin), sides, tuple(radii), bands, points)
    return Seeds(points, masses, None if scales is None else sums[1:, -1] / masses, owners)


@cache
def _seed_radii(pixels: int) -> np.ndarray:
    """Of each seed of a tile, in turn. A larger tile has room for more things."""
    per_usual_seed = max(math.sqrt(pixels) / _USUAL_SIDE, 1)
    turns = np.arange(1, 32 * per_usual_seed) / per_usual_seed
    return SEED_RADIUS * _WIDENING ** np.maximum(turns - _EXACTING_SEEDS, 0)
