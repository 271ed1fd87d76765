"""The compiled loops of a convolution."""

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import VECTOR_BYTES, load, multiply_add, registers, store, where

_LANES = VECTOR_BYTES // 4
# Twelve vectors of sums stay in registers: this many channels of this many pixels.
_CHANNELS = 16
_VECTORS = _CHANNELS // _LANES
PIXELS = 12 // _VECTORS
# How `by_fours` needs a kernel's three rows mixed.
MIXING = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]], "f4")
MIXING /= 24


@compiled
def directly(
    values: np.ndarray,
    taps: np.ndarray,
    row_step: int,
    pixel_step: int,
    weights: np.ndarray,
    bias: np.ndarray,
    floor: float,
    out: np.ndarray,
) -> None:
    """`taps` has the offsets in the flat `values` of what one output pixel reads.

    `out` is at least `PIXELS` wide.
    """
    sums, n_outputs = registers(out, PIXELS * _VECTORS), len(bias)
    for y in range(out.shape[0]):
        for start in range(0, out.shape[1], PIXELS):
            x = min(start, out.shape[1] - PIXELS)
            corner = values[y * row_step + x * pixel_step :]
            for first in range(0, n_outputs, _CHANNELS):
                for k in range(PIXELS * _VECTORS):
                    store(sums, (k, 0), load(bias, first + k % _VECTORS * _LANES))
                for tap in range(len(taps)):
                    for k in range(PIXELS * _VECTORS):
                        value = corner[taps[tap] + np.uint64(k // _VECTORS * pixel_step)]
                        weight = load(weights, tap * n_outputs + first + k % _VECTORS * _LANES)
                        store(sums, (k, 0), multiply_add(weight, value, load(sums, (k, 0))))
                for k in range(PIXELS * _VECTORS):
                    total = load(sums, (k, 0))
                    place = y, x + k // _VECTORS, first + k % _VECTORS * _LANES
                    store(out, place, where(total < floor, floor, total))


@compiled
def by_fours(
    values: np.ndarray,
    tops: np.ndarray,
    step: int,
    taps: np.ndarray,
    kernels: np.ndarray,
    biases: np.ndarray,
    floor: float,
    mixed: np.ndarray,
    products: np.ndarray,
    out: np.ndarray,
) -> None:
    """A 3 × 3 kernel in half the products, by Winograd's F(4, 3) (Lavin and Gray, 2016).

    From each of `tops`, six rows that lie `step` apart are mixed, each mixture is convolved along
    its length, and the results are mixed into four rows. `mixed` holds zeros, and a seventh row.
    """
    height, width, channels = values.shape
    for top in tops:
        for i in range(0, width * channels, _LANES):
            outside, at = load(mixed, (6, 0)), step * channels + i
            a = load(values, (top - step, 0, i)) if top >= step else outside
            b = load(values, (top, 0, i)) if top < height else outside
            c = load(values, (top + step, 0, i)) if top + step < height else outside
            d = load(values, (top + 2 * step, 0, i)) if top + 2 * step < height else outside
            e = load(values, (top + 3 * step, 0, i)) if top + 3 * step < height else outside
            f = load(values, (top + 4 * step, 0, i)) if top + 4 * step < height else outside
            store(mixed, (0, at), 4 * (a - c) + (e - c))
            store(mixed, (1, at), (e - 4 * c) + (d - 4 * b))
            store(mixed, (2, at), (e - 4 * c) - (d - 4 * b))
            store(mixed, (3, at), (e - c) + 2 * (d - b))
            store(mixed, (4, at), (e - c) - 2 * (d - b))
            store(mixed, (5, at), (f - d) - 4 * (d - b))
        for k in range(6):
            part = products[k : k + 1]
            directly(mixed[k], taps, mixed.shape[1], channels, kernels[k], biases[k], -np.inf, part)
        for i in range(0, width * out.shape[2], _LANES):
            a, b, c = (
                load(products, (0, 0, i)),
                load(products, (1, 0, i)),
                load(products, (2, 0, i)),
            )
            d, e, f = (
                load(products, (3, 0, i)),
                load(products, (4, 0, i)),
                load(products, (5, 0, i)),
            )
            rows = (
                (b + c) + (d + e) + a,
                (b - c) + 2 * (d - e),
                (b + c) + 4 * (d + e),
                (b - c) + 8 * (d - e) + f,
            )
            for k in range(4):
                store(out, (top + k * step, 0, i), where(rows[k] < floor, floor, rows[k]))
