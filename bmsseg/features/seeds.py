"""Turn pixels into weighted points: every pixel by itself, or like pixels of a small tile as one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import (
    MOST_LANES,
    Columns,
    columns_of,
    filled,
    first_true,
    load,
    multiply_add,
    registers,
    store,
    total,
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


@compiled
def _seed_tiles(
    colours: np.ndarray,
    shape: tuple[int, ...],
    pixel_weights: np.ndarray | None,
    pixel_scales: np.ndarray | None,
    bands: Columns,
    axes: Columns,
    sides: tuple[int, ...],
    corners: np.ndarray,
    row_shifts: np.ndarray,
    steps: np.ndarray,
    tile: np.ndarray,
    places: np.ndarray,
    seeds: Seeds,
) -> int:
    """The first free pixel of a tile founds a seed, and takes all free ones of like colour."""
    depth, height, width = shape
    n_bands, n_axes = len(bands), len(axes)
    d = n_axes + n_bands
    # Rows of `tile` after the coordinates. A pixel that is taken or masked has NaN as first band.
    mass, scale, owner = d, d + 1, d + 2
    sums, zero = registers(tile, d), filled(tile, 0.0)
    count = 0
    for corner in range(len(corners)):
        z0, y0, x0 = corners[corner, 0], corners[corner, 1], corners[corner, 2]
        size = 0
        for z in range(max(z0, 0), min(z0 + sides[0], depth)):
            for y in range(max(y0, 0), min(y0 + sides[1], height)):
                left, row = x0 - row_shifts[y], (z * height + y) * width
                for x in range(max(left, 0), min(left + sides[2], width)):
                    at, place = np.uint64(size), np.uint64(row + x)
                    for band in range(n_bands):
                        tile[n_axes + band, at] = colours[band, place]
                    if n_axes == 3:
                        tile[0, at] = steps[0, np.uint64(z)]
                    tile[n_axes - 2, at] = steps[1, np.uint64(y)]
                    tile[n_axes - 1, at] = steps[2, np.uint64(x)]
                    if pixel_weights is not None:
                        tile[mass, at] = pixel_weights[place]
                    if pixel_scales is not None:
                        tile[scale, at] = pixel_scales[place]
                    places[at] = place
                    size += 1
        store(tile, (n_axes, size), np.nan)
        for start in range(0, size, MOST_LANES):
            store(tile, (owner, start), -1.0)

        before, begin = count, 0
        while begin < size:
            first_band = load(tile, (n_axes, begin))
            lane = first_true(first_band <= first_band)
            if lane == MOST_LANES:
                begin += MOST_LANES
                continue
            founder = np.uint64(begin + lane)
            for band in range(n_bands):
                seeds.points[count, n_axes + band] = tile[n_axes + band, founder]
            radius = SEED_RADIUS if pixel_scales is None else SEED_RADIUS * tile[scale, founder]
            weight = scale_sum = zero
            for k in range(d):
                store(sums, (k, 0), zero)
            for start in range(begin, size, MOST_LANES):
                r2 = zero
                for k in range(n_axes, d):
                    difference = load(tile, (k, start)) - seeds.points[count, k]
                    r2 = multiply_add(difference, difference, r2)
                taken = r2 <= radius * radius
                share = where(taken, load(tile, (mass, start)), zero)
                weight = weight + share
                for k in range(d):
                    value = where(taken, load(tile, (k, start)), zero)
                    store(sums, (k, 0), multiply_add(share, value, load(sums, (k, 0))))
                if pixel_scales is not None:
                    scale_sum = multiply_add(share, load(tile, (scale, start)), scale_sum)
                store(tile, (n_axes, start), where(taken, np.nan, load(tile, (n_axes, start))))
                store(
                    tile, (owner, start), where(taken, count - before, load(tile, (owner, start)))
                )
            seed_weight = total(weight)
            seeds.weights[count] = seed_weight
            for k in range(d):
                seeds.points[count, k] = total(load(sums, (k, 0))) / seed_weight
            if pixel_scales is not None:
                seeds.scales[count] = total(scale_sum) / seed_weight  # type: ignore[index]
            count += 1
        for i in range(size):
            seed = np.int64(tile[owner, i])
            seeds.owners[places[i]] = 0 if seed < 0 else before + seed + 1
    return count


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
    corners[..., 0] = z * sides[0] - origin[0] - (y // _STAGGER + x // _STAGGER) % sides[0]
    corners[..., 1] = y * sides[1] - origin[1] - (x // _STAGGER) % sides[1]
    corners[..., 2] = x * sides[2] - origin[2]
    rows = np.arange(origin[1], origin[1] + shape[1])
    return corners.reshape(-1, 3), rows // (_STAGGER * sides[1]) % sides[2]


def tile_seeds(
    colours: np.ndarray,
    radii: Sequence[float],
    weights: np.ndarray | None,
    scales: np.ndarray | None,
    origin: Sequence[int],
) -> Seeds:
    """One point for each group of like pixels in a tile. The window starts at `origin`."""
    n_bands, *shape = colours.shape
    n_axes, d, n = len(radii), len(radii) + n_bands, math.prod(shape)
    shrink = 1.0 if scales is None else min(1.0, 2 * float(scales.min()))
    longest = _LONGEST_SIDE[n_axes]
    wanted = [min(max(round(SEED_RADIUS * shrink * radius), 1), longest) for radius in radii]
    sides = (1, *wanted)[-3:]
    steps = (np.arange(max(shape)) / np.array((1, *radii)[-3:])[:, None]).astype(np.float32)
    tile = np.ones((d + 3, math.prod(sides) + MOST_LANES), np.float32)
    seeds = Seeds(
        np.empty((n, d), np.float32),
        np.empty(n, np.float32),
        None if scales is None else np.empty(n, np.float32),
        np.empty(n, np.uint32),
    )
    maps = (None if part is None else part.astype(np.float32).ravel() for part in (weights, scales))
    tiling = sides, *_tiling(origin, shape, sides)
    room = steps, tile, np.empty(tile.shape[1], np.uint64), seeds
    pixels = colours.reshape(n_bands, n), tuple(shape), *maps
    count = _seed_tiles(*pixels, columns_of(n_bands), columns_of(n_axes), *tiling, *room)
    kept_scales = None if seeds.scales is None else seeds.scales[:count]
    return Seeds(
        seeds.points[:count], seeds.weights[:count], kept_scales, seeds.owners.reshape(shape)
    )
