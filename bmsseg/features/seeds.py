"""Turn pixels into weighted points: every pixel by itself, or like pixels of a small tile as one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import (
    MOST_LANES,
    Columns,
    Vector,
    columns_of,
    filled,
    first_true,
    lane_count,
    load,
    multiply_add,
    registers,
    store,
    where,
)

SEED_RADIUS = 0.5  # in bandwidths: a tile's side, and how far a colour may be from its seed's first
_LONGEST_SIDE = {2: 32, 3: 12}  # by dimension; seeding a tile can cost the square of its size
_STAGGER = 2  # tiles between one shift of the tiling and the next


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
def _found_seeds(tile: np.ndarray, size: int, bands: Columns, scaled: bool) -> int:
    """The first free pixel founds a seed, which takes all free ones of like colour; and so on.

    The tile has a row for each band, then the scales, then the seeds, which count from 1.
    A pixel that is taken or masked has NaN in its first band.
    """
    lanes, scales, seeds = lane_count(tile), len(bands), len(bands) + 1
    colour = registers(tile, len(bands))
    count, founder = 0, size
    store(tile, (0, size), np.nan)
    for start in range(0, size, lanes):
        store(tile, (seeds, start), 0.0)
        founder = _first_free(load(tile, (0, start)), start, lanes, founder)
    while founder < size:
        for band in range(len(bands)):
            store(colour, (band, 0), tile[band, np.uint64(founder)])
        radius = SEED_RADIUS * tile[scales, np.uint64(founder)] if scaled else SEED_RADIUS
        count, founder = count + 1, size
        for start in range(0, size, lanes):
            r2 = filled(tile, 0.0)
            for band in range(len(bands)):
                difference = load(tile, (band, start)) - load(colour, (band, 0))
                r2 = multiply_add(difference, difference, r2)
            taken = r2 <= radius * radius
            free = where(taken, np.nan, load(tile, (0, start)))
            store(tile, (0, start), free)
            store(tile, (seeds, start), where(taken, count, load(tile, (seeds, start))))
            founder = _first_free(free, start, lanes, founder)
    return count


@compiled
def _seed_tiles(
    colours: np.ndarray,
    scales: np.ndarray | None,
    bands: Columns,
    shape: tuple[int, ...],
    sides: tuple[int, ...],
    corners: np.ndarray,
    row_shifts: np.ndarray,
    tile: np.ndarray,
    places: np.ndarray,
    owners: np.ndarray,
) -> int:
    depth, height, width = shape
    count = 0
    for corner in range(len(corners)):
        z0, y0, x0 = corners[corner, 0], corners[corner, 1], corners[corner, 2]
        size = 0
        for z in range(max(z0, 0), min(z0 + sides[0], depth)):
            for y in range(max(y0, 0), min(y0 + sides[1], height)):
                left, row = x0 - row_shifts[np.uint64(y)], (z * height + y) * width
                for x in range(max(left, 0), min(left + sides[2], width)):
                    places[np.uint64(size)] = row + x
                    size += 1
        for i in range(size):
            for band in range(len(bands)):
                tile[band, i] = colours[band, places[i]]
            if scales is not None:
                tile[len(bands), i] = scales[places[i]]
        founded = _found_seeds(tile, size, bands, scales is not None)
        for i in range(size):
            seed = np.int64(tile[len(bands) + 1, i])
            owners[places[i]] = (count + seed) * (seed > 0)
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
def _average(sums: np.ndarray, radii: tuple[float, ...], bands: Columns, out: np.ndarray) -> None:
    n_axes = len(radii)
    for seed in range(len(out)):
        for axis in range(n_axes):
            out[seed, axis] = sums[seed, 3 - n_axes + axis] / (sums[seed, 3] * radii[axis])
        for band in range(len(bands)):
            out[seed, n_axes + band] = sums[seed, 4 + band] / sums[seed, 3]


def _stagger(counts: np.ndarray, side: int) -> np.ndarray:
    """Shifts that look random: clusters would lock on to any period, and line up."""
    mixed = (counts * 0x9E3779B1 & 0xFFFFFFFF) >> 1
    mixed = (mixed ^ mixed >> 15) * 0x85EBCA6B & 0xFFFFFFFF
    return mixed * side >> 32


def _tiling(
    origin: Sequence[int], shape: Sequence[int], sides: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The tiles' corners within a window, and how far each row of pixels shifts them to the left.

    The tiling belongs to the whole image. It is staggered, so that no line is always an edge.
    """
    z, y, x = np.ix_(
        *(
            np.arange(start // side, (start + length + side - 2) // side + 1)
            for start, length, side in zip(origin, shape, sides, strict=True)
        )
    )
    corners = np.empty((z.size, y.size, x.size, 3), np.int64)
    corners[..., 0] = z * sides[0] - origin[0] - _stagger(y // _STAGGER * 2**20 + x // _STAGGER, sides[0])
    corners[..., 1] = y * sides[1] - origin[1] - _stagger(x // _STAGGER + 2**30, sides[1])
    corners[..., 2] = x * sides[2] - origin[2]
    rows = np.arange(origin[1], origin[1] + shape[1])
    return corners.reshape(-1, 3), _stagger(rows // (_STAGGER * sides[1]), sides[2])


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
    wanted = [min(max(round(SEED_RADIUS * shrink * radius), 1), longest) for radius in radii]
    sides, bands = (1, *wanted)[-3:], columns_of(n_bands)
    colours = colours.reshape(n_bands, -1)
    weights, scales = (m if m is None else m.astype(np.float32).ravel() for m in (weights, scales))

    tile = np.zeros((n_bands + 2, math.prod(sides) + MOST_LANES), np.float32)
    places, owners = np.empty(tile.shape[1], np.uint64), np.empty(shape, np.uint32)
    tiling = tuple(shape), sides, *_tiling(origin, shape, sides)
    count = _seed_tiles(colours, scales, bands, *tiling, tile, places, owners.ravel())
    sums = np.zeros((count + 1, 5 + n_bands), np.float32)
    _add_up(colours, weights, scales, bands, owners, sums)
    points, masses = np.empty((count, len(radii) + n_bands), np.float32), sums[1:, 3].copy()
    _average(sums[1:], tuple(radii), bands, points)
    return Seeds(points, masses, None if scales is None else sums[1:, -1] / masses, owners)
