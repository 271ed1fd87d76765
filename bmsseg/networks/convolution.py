"""The forward pass of every convolutional network. Maps are rows × columns × channels."""

from collections.abc import Mapping
from functools import lru_cache
from weakref import finalize

import numpy as np

from bmsseg.base.threads import in_threads
from bmsseg.networks.layers import Convolve, Layer, Weights
from bmsseg.networks.products import MIXING, PIXELS, by_fours, directly

_PRODUCTS_PER_JOB = 2**27  # some milliseconds: worth a thread
_mixed_kernels: dict[int, np.ndarray] = {}


def convolving(layers: Mapping[str, Layer], weights: Weights, workers: int | None = 1) -> Convolve:
    def convolve(name: str, values: np.ndarray) -> np.ndarray:
        layer = layers[name]
        even = (layer.size, layer.stride, layer.inputs % 16) == (3, 1, 0)
        apply = _apply_by_fours if even else _apply_directly
        return apply(layer, *weights[name], np.ascontiguousarray(values), workers)

    return convolve


def _apply_directly(
    layer: Layer, kernel: np.ndarray, bias: np.ndarray, values: np.ndarray, workers: int | None
) -> np.ndarray:
    (height, width, channels), stride, margin = values.shape, layer.stride, layer.padding
    rows, columns = height // stride, width // stride
    out = np.empty((rows, max(columns, PIXELS), layer.outputs), np.float32)
    row = (max(width, PIXELS * stride) + 2 * margin) * channels
    taps = _taps(layer, row, layer.size)
    band = _PRODUCTS_PER_JOB // (8 * columns * kernel.size) + 1  # so that it stays in the cache

    def convolve(top: int) -> None:
        first, last = top * stride - margin, min(top + band, rows) * stride + margin
        read = values[max(first, 0) : last]
        if read.shape != (shape := (last - first, row // channels, channels)):
            seen, read = read, np.zeros(shape, np.float32)
            read[max(-first, 0) :][: len(seen), margin : margin + width] = seen
        steps, part = (stride * row, stride * channels), out[top : top + band]
        directly(read.ravel(), taps, *steps, kernel.ravel(), bias, _floor(layer), part)

    list(in_threads(convolve, range(0, rows, band), workers if rows > 8 * band else 1))
    return out[:, :columns]


def _apply_by_fours(
    layer: Layer, kernel: np.ndarray, bias: np.ndarray, values: np.ndarray, workers: int | None
) -> np.ndarray:
    (rows, columns, channels), step = values.shape, layer.dilation
    tops = np.add.outer(np.arange(0, rows, 4 * step), np.arange(step)).ravel()
    out = np.empty((rows + -rows % (4 * step), columns, layer.outputs), np.float32)
    kernels = _mixed(kernel)
    biases = np.zeros((6, layer.outputs), np.float32)
    biases[1] = bias  # the one product that every row of the output takes once
    wide, count = max(columns, PIXELS), _PRODUCTS_PER_JOB // (2 * columns * kernel.size) + 1

    def convolve(first: int) -> None:
        mixed = np.zeros((7, (wide + 2 * step) * channels), np.float32)
        products = np.empty((6, wide, layer.outputs), np.float32)
        weights = _taps(layer, 0, 1), kernels, biases, _floor(layer)
        by_fours(values, tops[first : first + count], step, *weights, mixed, products, out)

    list(in_threads(convolve, range(0, len(tops), count), workers))
    return out[:rows]


def _mixed(kernel: np.ndarray) -> np.ndarray:
    """For a small image, mixing takes as long as convolving, so it is done once for a kernel."""
    if (key := id(kernel)) not in _mixed_kernels:
        _mixed_kernels[key] = (MIXING[:, :, None] * kernel.reshape(3, -1)).sum(1)
        finalize(kernel, _mixed_kernels.pop, key, None)
    return _mixed_kernels[key]


@lru_cache(maxsize=256)  # the sections of a volume are many, and small
def _taps(layer: Layer, row_length: int, rows: int) -> np.ndarray:
    reach = np.arange(layer.size) * layer.dilation
    pixels = reach[:rows, None] * row_length + reach * layer.inputs
    return (pixels[..., None] + np.arange(layer.inputs)).ravel().astype(np.uint64)


def _floor(layer: Layer) -> float:
    return 0.0 if layer.rectified else -np.inf


def add_enlarged(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    wide = coarse.repeat(2, 1)
    fine[0::2] += wide
    fine[1::2] += wide
    return fine
