"""Turn pixels into weighted points: each by itself, or like pixels of a small tile as one."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.hashing import GOLDEN
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import (
    Columns,
    add_across,
    bits_of,
    columns_of,
    eight_zeros,
    heap_room,
    load_eight,
    registers,
    store,
    where,
)
from bmsseg.compiled.selecting import first_bit
from bmsseg.features.seed_tiles import (
    FREE,
    PLACE,
    WEIGHT,
    Tile,
    Tiling,
    empty_tile,
    lay_tiles,
    read_tile,
)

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
def _found_seed(
    tile: Tile,
    n_unfinished: int,
    weights: np.ndarray | None,
    scales: np.ndarray | None,
    bands: Columns,
    fields: Columns,
    radius: float,
    number: int,
    sums: np.ndarray,
) -> tuple[int, float]:
    """The first free pixel takes all free ones of like colour.

    It gives how many strips stay unfinished, and the seed's weight.
    """
    values, owners, _, unfinished = tile
    first, kept = unfinished[0], np.uint64(0)
    colour = PLACE + len(fields) - len(bands) - (scales is not None)
    lane = first_bit(bits_of(load_eight(values, (first, FREE, 0)) <= 0))
    if scales is not None:
        radius *= values[first, colour + len(bands), lane]
    total = zero = eight_zeros()
    for field in range(len(fields)):
        store(sums, (field, 0), zero)
    for index in range(n_unfinished):
        strip = unfinished[index]
        r2 = free = load_eight(values, (strip, FREE, 0))
        for band in range(len(bands)):
            gap = load_eight(values, (strip, colour + band, 0)) - values[first, colour + band, lane]
            r2 = r2 + gap * gap
        taken = r2 <= radius * radius
        weight = zero + 1 if weights is None else load_eight(values, (strip, WEIGHT, 0))
        total = total + where(taken, weight, 0)
        for field in range(len(fields)):
            value = where(taken, weight * load_eight(values, (strip, PLACE + field, 0)), 0)
            store(sums, (field, 0), load_eight(sums, (field, 0)) + value)
        free = where(taken, np.nan, free)
        store(values, (strip, FREE, 0), free)
        store(owners, (strip, 0), where(taken, number, load_eight(owners, (strip, 0))))
        unfinished[kept] = strip
        kept += np.uint64(bits_of(free <= 0) != 0)
    return np.int64(kept), add_across(total)  # type: ignore[return-value]


@compiled
def _seed_tiles(
    colours: np.ndarray,
    weights: np.ndarray | None,
    scales: np.ndarray | None,
    axes: tuple[float, ...],
    bands: Columns,
    fields: Columns,
    tiling: Tiling,
    radii: np.ndarray,
    tile: Tile,
    room: np.ndarray | None,
    means: np.ndarray,
    masses: np.ndarray,
    owners: np.ndarray,
) -> int:
    """A seed's row of `means` has its place, its colour and perhaps its scale."""
    count, sums = 0, registers(colours, len(fields)) if room is None else room
    for layer in range(tiling.firsts[0], tiling.stops[0]):
        for row in range(tiling.firsts[1], tiling.stops[1]):
            for column in range(tiling.firsts[2], tiling.stops[2]):
                place, earlier, left = (layer, row, column), count, 0
                n_strips = read_tile(colours, weights, scales, axes, bands, tiling, place, tile)
                for strip in range(n_strips):
                    tile.unfinished[np.uint64(left)] = strip
                    left += bits_of(load_eight(tile.values, (strip, FREE, 0)) <= 0) != 0
                while left:
                    radius = radii[np.uint64(min(count - earlier, len(radii) - 1))]
                    seed, count = np.uint64(count), count + 1
                    left, masses[seed] = _found_seed(
                        tile, left, weights, scales, bands, fields, radius, count, sums
                    )
                    for field in range(len(fields)):
                        means[seed, field] = add_across(load_eight(sums, (field, 0))) / masses[seed]
                for strip in range(n_strips):
                    start, own = tile.starts[strip], load_eight(tile.owners, (strip, 0))
                    store(owners, start, load_eight(owners, start) + own)
    return count


@compiled
def _displace(
    points: np.ndarray,
    origin: tuple[int, ...],
    spreads: tuple[float, ...],
    radii: tuple[float, ...],
) -> None:
    """Jitter the places, and turn them from pixels into bandwidths."""
    for seed in range(len(points)):
        bits = np.uint64(0)
        for axis in range(len(radii)):
            pixel = np.int64(points[seed, axis] + _OFF_HALF) + origin[axis]
            bits = (bits ^ bits >> np.uint64(29) ^ np.uint64(pixel)) * GOLDEN
        bits = (bits ^ bits >> np.uint64(29)) * GOLDEN
        for axis in range(len(radii)):
            byte = bits >> np.uint64(32 + 8 * (len(radii) - axis)) & np.uint64(255)
            shift = (np.int64(byte) * (1 / 127.5) - 1) * spreads[axis]
            points[seed, axis] = (points[seed, axis] + shift) * (1 / radii[axis])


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
    sides, size, radii = (1, *wanted)[-3:], math.prod(shape), tuple(radii)
    colours = _at_least_a_strip(colours.reshape(n_bands, -1))
    weights, scales = (m if m is None else _at_least_a_strip(m.ravel()) for m in (weights, scales))

    n_fields = len(radii) + n_bands + (scales is not None)
    given = colours, weights, scales, radii, columns_of(n_bands), columns_of(n_fields)
    tiling, reaches = lay_tiles(origin, shape, sides), _seed_radii(math.prod(sides))
    room = empty_tile(sides, n_fields), heap_room(colours, n_fields)
    means, masses = np.empty((size, n_fields), np.float32), np.empty(size, np.float32)
    owners = np.zeros(colours.shape[1], np.uint32)
    count = _seed_tiles(*given, tiling, reaches, *room, means, masses, owners)
    points, spreads = means[:count, : len(radii) + n_bands].copy(), [side - 1 for side in wanted]
    _displace(points, tuple(origin[-len(radii) :]), tuple(_JITTER * s for s in spreads), radii)
    own_scales = None if scales is None else means[:count, -1].copy()
    return Seeds(points, masses[:count].copy(), own_scales, owners[:size].reshape(shape))


def _at_least_a_strip(values: np.ndarray) -> np.ndarray:
    values, missing = values.astype(np.float32, copy=False), 8 - values.shape[-1]
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, missing)]) if missing > 0 else values


@cache
def _seed_radii(pixels: int) -> np.ndarray:
    """Of each seed of a tile, in turn. A larger tile has room for more things."""
    per_usual_seed = max(math.sqrt(pixels) / _USUAL_SIDE, 1)
    turns = np.arange(1, 32 * per_usual_seed) / per_usual_seed
    return SEED_RADIUS * _WIDENING ** np.maximum(turns - _EXACTING_SEEDS, 0)
