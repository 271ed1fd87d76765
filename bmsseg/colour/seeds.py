"""Turn pixels into weighted points: each by itself, or like pixels of a small tile as one.

The tiles belong to the whole image, not to a window. Columns of tiles sway from side to side and
slide up and down, so that every row and column of pixels is a tile's edge equally often. A tile is
read in *strips*: up to eight pixels of a row, which fill one vector.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bmsseg.base.threads import in_strips
from bmsseg.compiled.indexing import GOLDEN, Lookup, first_bit
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import (
    EIGHT_STEPS,
    Columns,
    Vector,
    add_across,
    bits_of,
    columns_of,
    eight_zeros,
    heap_buffer,
    load_eight,
    registers,
    store,
    usual_bands,
    where,
)

_SEED_RADIUS = 0.7  # in hr: how far a colour may be from its seed's first
# For drafts it is 1 after this many seeds of a tile: the steps would mix such texture anyway.
_NARROW_SEEDS = 3
# After this many in a tile of the usual size, each seed reaches further than the last by a factor.
# That bounds the work on noise, where every pixel would start its own.
_EXACTING_SEEDS, _WIDENING = 12, 2.0
# A tile's side is hs up to this many pixels, and then grows by the root, as longer stairs would
# take too many passes to smooth away.
_USUAL_SIDE = 8
_LONGEST_SIDE = {2: 32, 3: 12}  # by dimension; seeding a tile can cost the square of its size
# Seeds are displaced by up to this share of a tile, always alike for one place in the image. On a
# flat area, clusters would otherwise line up with the tiles, and with the edges of the blocks.
_JITTER = 0.3
_FLAT_SEEDS = 2  # a tile with more is not flat, and its seeds are displaced that much less
_OFF_HALF = 0.5123  # rounds to a pixel, well away from the fractions that small seeds have

_SLIDE = 2  # tiles between one slide of a pixel and the next
_SWAY = 16  # rows between one sway of a pixel and the next
_PIXEL_NANOSECONDS = 8  # about
_NOBODY = np.zeros(8, np.uint32)


class Seeds(NamedTuple):
    points: np.ndarray  # position, then colour, in bandwidths
    weights: np.ndarray
    scales: np.ndarray | None
    owners: np.ndarray  # each pixel's seed, counted from 1; 0 where masked

    def clusters(self, labels: np.ndarray) -> Lookup:
        """From each seed's cluster to each pixel's, counted from 1; 0 where masked."""
        return Lookup(np.concatenate([np.zeros(1, np.uint32), labels + 1]), self.owners)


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


class _Pixels(NamedTuple):
    """A window, flattened. The lengths of `axes` and `bands` are constants in compiled code."""

    colours: np.ndarray  # bands × pixels
    axes: Columns
    bands: Columns


class _Tiling(NamedTuple):
    origin: tuple[int, ...]  # of the window
    shape: tuple[int, ...]
    sides: tuple[int, ...]
    firsts: tuple[int, ...]  # the tiles that reach into the window, along each axis
    stops: tuple[int, ...]
    sways: np.ndarray  # how far left an edge lies, by its row plus its column of tiles
    per_radii: tuple[float, ...]  # 1 / hs, along each spatial axis


class _Strips(NamedTuple):
    """One tile. Each array has a row for each strip, and its last axis has the eight pixels."""

    free: np.ndarray  # 0 for a pixel that awaits a seed, and else NaN
    places: np.ndarray  # along each axis
    colours: np.ndarray  # in each band
    owners: np.ndarray  # the seed that took each pixel
    starts: np.ndarray  # where each strip lies in the flat window
    unfinished: np.ndarray  # a list of the strips that still have a free pixel


class _SeedLists(NamedTuple):
    """What the compiled code fills: a row for each seed, and each pixel's seed."""

    places: np.ndarray
    colours: np.ndarray
    weights: np.ndarray
    scales: np.ndarray
    owners: np.ndarray
    first_pixel: int  # of the flat window, at which `owners` begins


class _Sums(NamedTuple):
    """Over the pixels of one seed: a vector for each axis, and one for each band."""

    places: np.ndarray
    colours: np.ndarray


@inlined
def _read_tile(
    pixels: _Pixels, tiling: _Tiling, tile: tuple[int, int, int], strips: _Strips
) -> int:
    """Copy the strips in use of the tile in this layer, row and column, and count them."""
    origin, (depth, height, width), sides, firsts, _, sways, _ = tiling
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
                free, left = where(x < left, np.nan, free), left + 8
                if not bits_of(free <= 0):  # in a video, most pixels are masked
                    continue
                store(strips.free, (strip, 0), free)
                if len(pixels.axes) == 3:
                    store(strips.places, (strip, 0, 0), eight_zeros() + z)
                store(strips.places, (strip, x_axis - 1, 0), eight_zeros() + y)
                store(strips.places, (strip, x_axis, 0), x)
                for band in range(len(pixels.bands)):
                    store(strips.colours, (strip, band, 0), load_eight(colours, (band, start)))
                store(strips.owners, (strip, 0), load_eight(_NOBODY, 0))
                strips.starts[strip], strip = start, strip + np.uint64(1)
    return np.int64(strip)  # type: ignore[return-value]


@inlined
def _add_rows(
    sums: np.ndarray, rows: Columns, values: np.ndarray, weight: Vector, taken: Vector
) -> None:
    for row in range(len(rows)):
        value = where(taken, weight * load_eight(values, (row, 0)), 0)
        store(sums, (row, 0), load_eight(sums, (row, 0)) + value)


@inlined
def _write_means(sums: np.ndarray, rows: Columns, weight: float, means: np.ndarray) -> None:
    """It also clears the sums for the next seed."""
    for row in range(len(rows)):
        means[row] = add_across(load_eight(sums, (row, 0))) / weight
        store(sums, (row, 0), eight_zeros())


@inlined
def _start_seed(
    pixels: _Pixels,
    weights: np.ndarray | None,
    scales: np.ndarray | None,
    strips: _Strips,
    n_unfinished: int,
    radius: float,
    sums: _Sums,
    seeds: _SeedLists,
    seed: np.uint64,
) -> int:
    """The first free pixel takes all free ones of like colour. It counts the unfinished strips."""
    first, kept = strips.unfinished[0], np.uint64(0)
    lane = first_bit(bits_of(load_eight(strips.free, (first, 0)) <= 0))
    if scales is not None:
        radius *= scales[strips.starts[first] + lane]
    weight_sum = scale_sum = eight_zeros()
    for index in range(n_unfinished):
        strip = strips.unfinished[index]
        r2 = free = load_eight(strips.free, (strip, 0))
        for band in range(len(pixels.bands)):
            gap = load_eight(strips.colours, (strip, band, 0)) - strips.colours[first, band, lane]
            r2 = r2 + gap * gap
        taken, start = r2 <= radius * radius, strips.starts[strip]
        weight = eight_zeros() + 1 if weights is None else load_eight(weights, start)
        weight_sum = weight_sum + where(taken, weight, 0)
        _add_rows(sums.places, pixels.axes, strips.places[strip], weight, taken)
        _add_rows(sums.colours, pixels.bands, strips.colours[strip], weight, taken)
        if scales is not None:
            scale_sum = scale_sum + where(taken, weight * load_eight(scales, start), 0)
        # By a sum, since a choice would become a masked store, which is slow on some processors.
        free = free + where(taken, eight_zeros() + np.nan, 0)
        owners = load_eight(strips.owners, (strip, 0))
        store(strips.free, (strip, 0), free)
        store(strips.owners, (strip, 0), where(taken, np.int64(seed) + 1, owners))
        strips.unfinished[kept] = strip
        kept += np.uint64(bits_of(free <= 0) != 0)
    seeds.weights[seed] = total = add_across(weight_sum)
    _write_means(sums.places, pixels.axes, total, seeds.places[seed])
    _write_means(sums.colours, pixels.bands, total, seeds.colours[seed])
    if scales is not None:
        seeds.scales[seed] = add_across(scale_sum) / total
    return np.int64(kept)  # type: ignore[return-value]


@inlined
def _displace(place: np.ndarray, axes: Columns, tiling: _Tiling, share: float) -> None:
    """Jitter a seed's place by this share of a tile, and turn it from pixels into bandwidths."""
    bits, skipped = np.uint64(0), 3 - len(axes)
    for axis in range(len(axes)):
        pixel = np.int64(place[axis] + _OFF_HALF) + tiling.origin[skipped + axis]
        bits = (bits ^ bits >> np.uint64(29) ^ np.uint64(pixel)) * GOLDEN
    bits = (bits ^ bits >> np.uint64(29)) * GOLDEN
    for axis in range(len(axes)):
        byte = bits >> np.uint64(32 + 8 * (len(axes) - axis)) & np.uint64(255)
        shift = (np.int64(byte) * (1 / 127.5) - 1) * (share * (tiling.sides[skipped + axis] - 1))
        place[axis] = (place[axis] + shift) * tiling.per_radii[axis]


@compiled
def _seed_tiles(
    pixels: _Pixels,
    weights: np.ndarray | None,
    scales: np.ndarray | None,
    tiling: _Tiling,
    radii: np.ndarray,
    jitter: float,
    strips: _Strips,
    buffer: np.ndarray | None,
    seeds: _SeedLists,
) -> int:
    """Start seeds in each tile until no pixel is free, and count them."""
    colour_sums = registers(pixels.colours, len(pixels.bands)) if buffer is None else buffer
    count, sums = 0, _Sums(registers(pixels.colours, len(pixels.axes)), colour_sums)
    for axis in range(len(pixels.axes)):
        store(sums.places, (axis, 0), eight_zeros())
    for band in range(len(pixels.bands)):
        store(sums.colours, (band, 0), eight_zeros())
    for layer in range(tiling.firsts[0], tiling.stops[0]):
        for row in range(tiling.firsts[1], tiling.stops[1]):
            for column in range(tiling.firsts[2], tiling.stops[2]):
                n_strips = _read_tile(pixels, tiling, (layer, row, column), strips)
                earlier, left = count, n_strips
                for strip in range(n_strips):
                    strips.unfinished[strip] = strip
                while left:
                    radius = radii[np.uint64(min(count - earlier, len(radii) - 1))]
                    seed, count = np.uint64(count), count + 1
                    left = _start_seed(
                        pixels, weights, scales, strips, left, radius, sums, seeds, seed
                    )
                share = jitter * _FLAT_SEEDS / max(count - earlier, _FLAT_SEEDS)
                for new in range(earlier, count):
                    _displace(seeds.places[np.uint64(new)], pixels.axes, tiling, share)
                for strip in range(n_strips):
                    start = np.int64(strips.starts[strip]) - seeds.first_pixel
                    own = load_eight(strips.owners, (strip, 0))
                    store(seeds.owners, start, load_eight(seeds.owners, start) + own)
    return count


def tile_seeds(
    colours: np.ndarray,
    radii: Sequence[float],
    weights: np.ndarray | None,
    scales: np.ndarray | None,
    origin: Sequence[int],
    *,
    drafts: bool,
) -> Seeds:
    """One point for each group of like pixels in a tile. The window starts at `origin`.

    For `drafts` of regions, seeds are displaced, and are fewer in texture.
    """
    n_bands, *shape = colours.shape
    ndim, size = len(radii), math.prod(shape)
    flat, sides = (
        _at_least_a_strip(colours.reshape(n_bands, -1)),
        (1, *tile_sides(radii, scales))[-3:],
    )
    pixels = _Pixels(flat, columns_of(ndim), usual_bands(n_bands))
    weights, scales = (m if m is None else _at_least_a_strip(m.ravel()) for m in (weights, scales))
    tiling, reaches = _lay_tiles(origin, shape, sides, radii), _seed_radii(math.prod(sides), drafts)
    jitter, axis = _JITTER if drafts else 0.0, 3 - ndim
    owners = np.zeros(flat.shape[1], np.uint32)

    def seed_slab(start: int, stop: int) -> tuple[Seeds, slice]:
        """Slabs interlock, so each but the first has `owners` of its own."""
        slab, reached = _slab(tiling, axis, start, stop)
        most = reached.stop - reached.start
        points = np.empty((most, ndim + n_bands), np.float32)
        masses, own_scales = np.empty(most, np.float32), np.empty(most, np.float32)
        own = np.zeros(most, np.uint32) if start else owners
        found = _SeedLists(
            points[:, :ndim], points[:, ndim:], masses, own_scales, own, reached.start
        )
        strips, buffer = _empty_strips(sides, pixels), heap_buffer(flat, n_bands)
        count = _seed_tiles(pixels, weights, scales, slab, reaches, jitter, strips, buffer, found)
        return Seeds(points[:count], masses[:count], own_scales[:count], own), reached

    count = tiling.stops[axis] - tiling.firsts[axis]
    slabs, reached = zip(*in_strips(seed_slab, count, size * _PIXEL_NANOSECONDS), strict=True)
    earlier = accumulate(len(slab.weights) for slab in slabs)
    for slab, place, offset in zip(slabs[1:], reached[1:], earlier, strict=False):
        np.add(slab.owners, offset, out=owners[place], where=slab.owners != 0)
    return Seeds(
        points=np.concatenate([slab.points for slab in slabs]),
        weights=np.concatenate([slab.weights for slab in slabs]),
        scales=None if scales is None else np.concatenate([slab.scales for slab in slabs]),
        owners=owners[:size].reshape(shape),
    )


def _slab(tiling: _Tiling, axis: int, start: int, stop: int) -> tuple[_Tiling, slice]:
    """Some of the tiles along the outermost axis, and the flat pixels that their strips reach."""
    firsts, stops, side = list(tiling.firsts), list(tiling.stops), tiling.sides[axis]
    firsts[axis], stops[axis] = firsts[axis] + start, firsts[axis] + stop
    size, stride = max(math.prod(tiling.shape), 8), math.prod(tiling.shape[axis + 1 :])
    low, high = (
        (at * side - tiling.origin[axis]) * stride for at in (firsts[axis] - 1, stops[axis])
    )
    reached = slice(max(min(low, size - 8), 0), min(high + 8, size))
    return tiling._replace(firsts=tuple(firsts), stops=tuple(stops)), reached


def tile_sides(radii: Sequence[float], scales: np.ndarray | None) -> list[int]:
    shrink = 1.0 if scales is None else min(1.0, 2 * float(scales.min()))
    share = min(shrink, (_USUAL_SIDE * shrink / max(radii)) ** 0.5)
    return [min(max(round(share * radius), 1), _LONGEST_SIDE[len(radii)]) for radius in radii]


def _lay_tiles(
    origin: Sequence[int], shape: Sequence[int], sides: Sequence[int], radii: Sequence[float]
) -> _Tiling:
    """The tiles of a window that starts at `origin`."""
    axes = list(zip(origin, shape, sides, strict=True))
    firsts = tuple(start // side for start, _, side in axes)
    stops = tuple((start + length - 1) // side + 1 + (side > 1) for start, length, side in axes)
    phases = np.arange(origin[1] + firsts[2], origin[1] + shape[1] + stops[2]) // _SWAY
    sways = np.abs(phases % (2 * sides[2]) - sides[2]) * (sides[2] > 1)
    per_radii = tuple(1 / radius for radius in radii)
    return _Tiling(tuple(origin), tuple(shape), tuple(sides), firsts, stops, sways, per_radii)


def _empty_strips(sides: Sequence[int], pixels: _Pixels) -> _Strips:
    most = sides[0] * sides[1] * (sides[2] // 8 + 1)
    return _Strips(
        free=np.empty((most, 8), np.float32),
        places=np.empty((most, len(pixels.axes), 8), np.float32),
        colours=np.empty((most, len(pixels.bands), 8), np.float32),
        owners=np.empty((most, 8), np.uint32),
        starts=np.empty(most, np.uint64),
        unfinished=np.empty(most, np.uint64),
    )


def _at_least_a_strip(values: np.ndarray) -> np.ndarray:
    values, missing = values.astype(np.float32, copy=False), 8 - values.shape[-1]
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, missing)]) if missing > 0 else values


@cache
def _seed_radii(pixels: int, drafts: bool) -> np.ndarray:
    """Of each seed of a tile, in turn. A larger tile may hold more things."""
    per_usual_seed = max(math.sqrt(pixels) / _USUAL_SIDE, 1)
    turns = np.arange(1, 32 * per_usual_seed) / per_usual_seed
    within_hr = np.where(drafts & (turns > _NARROW_SEEDS), 1, _SEED_RADIUS)
    return within_hr * _WIDENING ** np.maximum(turns - _EXACTING_SEEDS, 0)
