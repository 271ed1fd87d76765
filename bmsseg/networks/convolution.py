"""The forward pass of every convolutional network. Maps are rows × columns × channels."""

from collections.abc import Mapping
from functools import lru_cache
from weakref import finalize

import numpy as np

from bmsseg.base.threads import in_threads
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import VECTOR_BYTES, load, multiply_add, registers, store, where
from bmsseg.networks.layers import Convolve, Layer, Weights

_PRODUCTS_PER_JOB = 2**27  # some milliseconds: worth a thread
_mixed_kernels: dict[int, np.ndarray] = {}

_LANES = VECTOR_BYTES // 4
# Twelve vectors of sums stay in registers: this many channels of this many pixels.
_CHANNELS = 16
_VECTORS = _CHANNELS // _LANES
_PIXELS = 12 // _VECTORS
# How `_winograd` needs a kernel's three rows mixed.
_MIXING = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]], "f4")
_MIXING /= 24


def convolving(layers: Mapping[str, Layer], weights: Weights, workers: int | None = 1) -> Convolve:
    def convolve(name: str, values: np.ndarray) -> np.ndarray:
        layer = layers[name]
        even = (layer.size, layer.stride, layer.inputs % 16) == (3, 1, 0)
        apply = _apply_winograd if even else _apply_direct
        return apply(layer, *weights[name], np.ascontiguousarray(values), workers)

    return convolve


def add_enlarged(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    wide = coarse.repeat(2, 1)
    fine[0::2] += wide
    fine[1::2] += wide
    return fine


def _apply_direct(
    layer: Layer, kernel: np.ndarray, bias: np.ndarray, values: np.ndarray, workers: int | None
) -> np.ndarray:
    (height, width, channels), stride, margin = values.shape, layer.stride, layer.padding
    rows, columns = height // stride, width // stride
    out = np.empty((rows, max(columns, _PIXELS), layer.outputs), np.float32)
    row = (max(width, _PIXELS * stride) + 2 * margin) * channels
    taps = _taps(layer, row, layer.size)
    band = _PRODUCTS_PER_JOB // (8 * columns * kernel.size) + 1  # so that it stays in the cache

    def convolve(top: int) -> None:
        first, last = top * stride - margin, min(top + band, rows) * stride + margin
        read = values[max(first, 0) : last]
        if read.shape != (shape := (last - first, row // channels, channels)):
            seen, read = read, np.zeros(shape, np.float32)
            read[max(-first, 0) :][: len(seen), margin : margin + width] = seen
        steps, part = (stride * row, stride * channels), out[top : top + band]
        _direct(read.ravel(), taps, *steps, kernel.ravel(), bias, _floor(layer), part)

    list(in_threads(convolve, range(0, rows, band), workers if rows > 8 * band else 1))
    return out[:, :columns]


def _apply_winograd(
    layer: Layer, kernel: np.ndarray, bias: np.ndarray, values: np.ndarray, workers: int | None
) -> np.ndarray:
    (rows, columns, channels), step = values.shape, layer.dilation
    tops = np.add.outer(np.arange(0, rows, 4 * step), np.arange(step)).ravel()
    out = np.empty((rows + -rows % (4 * step), columns, layer.outputs), np.float32)
    kernels = _mixed(kernel)
    biases = np.zeros((6, layer.outputs), np.float32)
    biases[1] = bias  # the one product that every row of the output takes once
    wide, count = max(columns, _PIXELS), _PRODUCTS_PER_JOB // (2 * columns * kernel.size) + 1

    def convolve(first: int) -> None:
        mixed = np.zeros((7, (wide + 2 * step) * channels), np.float32)
        products = np.empty((6, wide, layer.outputs), np.float32)
        weights = _taps(layer, 0, 1), kernels, biases, _floor(layer)
        _winograd(values, tops[first : first + count], step, *weights, mixed, products, out)

    list(in_threads(convolve, range(0, len(tops), count), workers))
    return out[:rows]


def _mixed(kernel: np.ndarray) -> np.ndarray:
    """For a small image, mixing takes as long as convolving, so it is done once for a kernel."""
    if (key := id(kernel)) not in _mixed_kernels:
        _mixed_kernels[key] = (_MIXING[:, :, None] * kernel.reshape(3, -1)).sum(1)
        finalize(kernel, _mixed_kernels.pop, key, None)
    return _mixed_kernels[key]


@lru_cache(maxsize=256)  # the sections of a volume are many, and small
def _taps(layer: Layer, row_length: int, rows: int) -> np.ndarray:
    reach = np.arange(layer.size) * layer.dilation
    pixels = reach[:rows, None] * row_length + reach * layer.inputs
    return (pixels[..., None] + np.arange(layer.inputs)).ravel().astype(np.uint64)


def _floor(layer: Layer) -> float:
    return 0.0 if layer.rectified else -np.inf


@compiled
def _direct(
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

    `out` is at least `_PIXELS` wide.
    """
    sums, n_outputs = registers(out, _PIXELS * _VECTORS), len(bias)
    for y in range(out.shape[0]):
        for start in range(0, out.shape[1], _PIXELS):
            x = min(start, out.shape[1] - _PIXELS)
            corner = values[y * row_step + x * pixel_step :]
            for first in range(0, n_outputs, _CHANNELS):
                for k in range(_PIXELS * _VECTORS):
                    store(sums, (k, 0), load(bias, first + k % _VECTORS * _LANES))
                for tap in range(len(taps)):
                    for k in range(_PIXELS * _VECTORS):
                        value = corner[taps[tap] + np.uint64(k // _VECTORS * pixel_step)]
                        weight = load(weights, tap * n_outputs + first + k % _VECTORS * _LANES)
                        store(sums, (k, 0), multiply_add(weight, value, load(sums, (k, 0))))
                for k in range(_PIXELS * _VECTORS):
                    total = load(sums, (k, 0))
                    place = y, x + k // _VECTORS, first + k % _VECTORS * _LANES
                    store(out, place, where(total < floor, floor, total))


@compiled
def _winograd(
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
            _direct(mixed[k], taps, mixed.shape[1], channels, kernels[k], biases[k], -np.inf, part)
        for i in range(0, width * out.shape[2], _LANES):
            a, b = load(products, (0, 0, i)), load(products, (1, 0, i))
            c, d = load(products, (2, 0, i)), load(products, (3, 0, i))
            e, f = load(products, (4, 0, i)), load(products, (5, 0, i))
            rows = (
                (b + c) + (d + e) + a,
                (b - c) + 2 * (d - e),
                (b + c) + 4 * (d + e),
                (b - c) + 8 * (d - e) + f,
            )
            for k in range(4):
                store(out, (top + k * step, 0, i), where(rows[k] < floor, floor, rows[k]))
