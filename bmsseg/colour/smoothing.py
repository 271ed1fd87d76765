"""The mean shift filter: a few steps on the seeds, whose end colours are then blended.

Each pixel gets the mean end colour of the seeds that began near it, in place and in colour. Giving
it the end colour of its own seed alone would show the seeds' tiles as a mosaic.

A seed's weight at a pixel is its mass times two biweight kernels, of their distances in place and
in colour. Seeds add themselves to the pixels in turn, a vector at a time, so that every sum has one
order for any width of vectors.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box, within
from bmsseg.base.threads import in_threads, sharing_strips
from bmsseg.colour.coordinates import pixel_values, range_shares
from bmsseg.colour.passes import cluster_seeds, seeds_of
from bmsseg.colour.plan import ColourPlan
from bmsseg.colour.seeds import tile_sides
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import (
    MOST_LANES,
    Columns,
    Vector,
    filled,
    lane_count,
    load,
    store,
    usual_bands,
    where,
)
from bmsseg.image.frame import Frame
from bmsseg.image.value_range import ValueRange
from bmsseg.labels.grid import Block
from bmsseg.labels.seams import FrameClusters
from bmsseg.meanshift.iterate import Watch
from bmsseg.render.mean import cast_like
from bmsseg.render.transparency import unblended

_STEPS = 2  # more flatten more, but let the result flicker as the image moves
_REACH = 1.3  # of the blend, in hs and in hr; with less, the seeds' tiles begin to show

_SEEDS_PER_CALL = 50_000  # short enough for Ctrl-C
_ROUNDING = 0.01  # pixels; so that no lane beyond a seed's columns could get a weight


def filtered(
    plan: ColourPlan,
    clusters: FrameClusters | None,
    box: Box,
    window: Frame,
    window_box: Box,
    threads: int,
) -> np.ndarray:
    """The filtered pixels of a box of whole blocks. `window` covers their halos too.

    The exact path takes its `clusters`, if they are at hand.
    """
    if plan.fixed_hr and not plan.parameters.exact:  # narrow radii would leave the noise in
        plan = replace(plan, hr=plan.fixed_hr, parameters=replace(plan.parameters, adaptive=False))
    if window.opacity is not None:  # the clusters are of the colours as they look on white
        window, clusters = unblended(window), None
    pixels, blocks = window.pixels[within(box, window_box)].copy(), plan.grid.blocks()

    def fill(number: int) -> None:
        block = blocks[number]
        own, core = window.window(within(block.window, window_box)), pixels[within(block.core, box)]
        if plan.parameters.exact:
            with sharing_strips(threads):  # it is one block
                core[..., list(plan.layout.bands)] = _end_colours(plan, clusters, block, own)
        else:
            _smooth_block(plan, block, own, core)

    list(in_threads(fill, plan.grid.blocks_under(box), threads))
    if window.mask is not None:
        pixels[~window.mask[within(box, window_box)]] = 0
    return pixels


def _end_colours(
    plan: ColourPlan, clusters: FrameClusters | None, block: Block, window: Frame
) -> np.ndarray:
    if clusters:
        (table, owners), centres, _ = clusters.blocks[block.number]
    else:
        seeds = seeds_of(plan, block, window, plan.colours_of(window), drafts=False)[0]
        modes = cluster_seeds(plan, seeds, plan.parameters.max_iter, Watch(), drafts=False)
        table, owners = seeds.clusters(modes.labels)
        centres = modes.centres[:, plan.layout.ndim :]
    values = np.vstack([np.zeros(centres.shape[1]), pixel_values(centres, plan.values, plan.hr)])
    return cast_like(values, window.pixels.dtype)[table].take(owners, 0)


def _smooth_block(plan: ColourPlan, block: Block, window: Frame, core: np.ndarray) -> None:
    ndim, colours = plan.layout.ndim, plan.colours_of(window)
    seeds, scales = seeds_of(plan, block, window, colours, drafts=False)
    modes = cluster_seeds(plan, seeds, plan.parameters.max_iter or _STEPS, Watch(), drafts=False)
    # The blend need only span the gaps between seeds, which bounds its cost for a large hs.
    sides = tile_sides(plan.radii, scales)
    reaches = [_REACH * min(r, 2 * side) for r, side in zip(plan.radii, sides, strict=True)]
    corner = [side.start for side in block.core_in_window[-ndim:]]
    places = np.zeros((len(seeds.weights), 3), np.float32)
    for axis in range(-ndim, 0):
        places[:, axis] = seeds.points[:, ndim + axis] * plan.radii[axis] - corner[axis]
    own_scales = np.ones_like(seeds.weights) if seeds.scales is None else seeds.scales
    sources = Sources(
        places=places,
        colours=seeds.points[:, ndim:],
        weights=seeds.weights,
        inverse_reaches2=1 / np.square(_REACH * own_scales),
        carried=range_shares(modes.centres[:, ndim:], plan.values, plan.hr).take(modes.labels, 0),
    )
    in_core = colours[:, *block.core_in_window]
    write_blend(sources, in_core, (0.5, *reaches)[-3:], plan.values, plan.layout.bands, core)


class Sources(NamedTuple):
    """A row for each seed, in float32."""

    places: np.ndarray  # plane, row and column, in pixels of the box that is blended
    colours: np.ndarray
    weights: np.ndarray
    inverse_reaches2: np.ndarray  # of the kernel in colour
    carried: np.ndarray  # a value for each band


@inlined
def _span(centre: float, reach: float, length: int) -> tuple[int, int]:
    return max(math.ceil(centre - reach), 0), min(math.floor(centre + reach) + 1, length)


@inlined
def _add_seed(
    seeds: Sources,
    seed: np.uint64,
    near: Vector,
    bands: Columns,
    colours: np.ndarray,
    sums: np.ndarray,
    x: int,
) -> None:
    """To one vector of a row. `near` is 1 less the squared distance in place."""
    r2 = zero = filled(sums, 0.0)
    for band in range(len(bands)):
        gap = load(colours, (band, x)) - seeds.colours[seed, band]
        r2 = r2 + gap * gap if band else gap * gap
    alike = 1.0 - r2 * seeds.inverse_reaches2[seed]
    both = where(zero < alike, alike, zero) * where(zero < near, near, zero)  # 0 if masked
    weight = both * both * seeds.weights[seed]
    for band in range(len(bands)):
        store(sums, (band, x), load(sums, (band, x)) + weight * seeds.carried[seed, band])
    store(sums, (len(bands), x), load(sums, (len(bands), x)) + weight)


@compiled
def _add_seeds(
    seeds: Sources,
    reaches: np.ndarray,
    bands: Columns,
    columns: np.ndarray,
    colours: np.ndarray,
    sums: np.ndarray,
) -> None:
    (depth, height, _, width), lanes, one = colours.shape, lane_count(colours), np.float32(1)
    per_z, per_y, per_x = one / reaches[0], one / reaches[1], one / reaches[2]
    for seed in range(len(seeds.weights)):
        z0, y0, x0 = seeds.places[seed, 0], seeds.places[seed, 1], seeds.places[seed, 2]
        first_z, stop_z = _span(z0, reaches[0], depth)
        first_y, stop_y = _span(y0, reaches[1], height)
        left, right = _span(x0, reaches[2] + _ROUNDING, width)
        for x in range(left - left % lanes, right, lanes):
            dx = (load(columns, x) - x0) * per_x
            for z in range(first_z, stop_z):
                dz = (np.float32(z) - z0) * per_z
                in_plane = 1.0 - dx * dx - dz * dz
                for y in range(first_y, stop_y):
                    dy, row = (np.float32(y) - y0) * per_y, (np.uint64(z), np.uint64(y))
                    _add_seed(
                        seeds,
                        np.uint64(seed),
                        in_plane - dy * dy,
                        bands,
                        colours[row],
                        sums[row],
                        x,
                    )


@compiled
def _write_means(
    sums: np.ndarray,
    bands: Columns,
    chosen: np.ndarray,
    lows: np.ndarray,
    spans: np.ndarray,
    out: np.ndarray,
) -> None:
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            for x in range(out.shape[2]):
                total = sums[z, y, len(bands), x]
                if total > 0:
                    for band in range(len(bands)):
                        share = sums[z, y, band, x] / total
                        out[z, y, x, chosen[band]] = lows[band] + spans[band] * share


def write_blend(
    seeds: Sources,
    colours: np.ndarray,
    reaches: Sequence[float],
    values: ValueRange,
    bands: Sequence[int],
    out: np.ndarray,
) -> None:
    """The seeds carry shares of the value range, and `out` gets those values in these bands.

    A pixel that no seed reaches stays as it is.
    """
    sums, low = _weighted_sums(seeds, colours, reaches), np.array(values.low)
    given = sums, usual_bands(len(bands)), np.array(bands, np.uint64)
    spans = values.high - low
    if out.dtype == np.uint8 and (*{*values.low}, *{*values.high}) == (0, 255):
        _write_means(*given, low + 0.5, spans, out)  # which rounds down
        return
    exact = out.astype(np.float64)
    _write_means(*given, low, spans, exact)
    out[..., list(bands)] = cast_like(exact[..., list(bands)], out.dtype)


def _weighted_sums(seeds: Sources, colours: np.ndarray, reaches: Sequence[float]) -> np.ndarray:
    """Planes × rows × (bands, then the weight) × columns, for colours with bands first."""
    n_bands, depth, height, width = colours.shape
    # An odd number of cache lines, or the rows under a seed would all compete for one place there.
    padded = (-(-width // MOST_LANES) | 1) * MOST_LANES
    rows, sums = (
        _aligned((depth, height, n_bands, padded)),
        _aligned((depth, height, n_bands + 1, padded)),
    )
    rows[..., :width], rows[..., width:], sums[...] = np.moveaxis(colours, 0, 2), np.nan, 0
    given = (
        np.array(reaches, np.float32),
        usual_bands(n_bands),
        np.arange(padded, dtype=np.float32),
    )
    for first in range(0, len(seeds.weights), _SEEDS_PER_CALL):
        some = Sources(*(field[first : first + _SEEDS_PER_CALL] for field in seeds))
        _add_seeds(some, *given, rows, sums)
    return sums


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """A vector that spans two cache lines takes twice as long to store."""
    size = math.prod(shape)
    memory = np.empty(size + MOST_LANES, np.float32)
    start = -(memory.ctypes.data // 4) % MOST_LANES
    return memory[start : start + size].reshape(shape)
