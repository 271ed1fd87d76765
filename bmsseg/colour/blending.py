"""Give each pixel the weighted mean of what the seeds near it carry.

A seed's weight at a pixel is its mass times two biweight kernels, of their distances in place and
in colour. Seeds add themselves to the pixels in turn, a vector at a time, so that every sum has one
order for any width of vectors.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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
from bmsseg.inputs.value_range import ValueRange
from bmsseg.render.mean import cast_like

_SEEDS_PER_CALL = 50_000  # short enough for Ctrl-C
_ROUNDING = 0.01  # pixels; so that no lane beyond a seed's columns could get a weight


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
    padded = -(-width // MOST_LANES) * MOST_LANES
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
