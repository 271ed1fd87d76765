"""The forward pass of every network. Maps are rows × columns × channels."""

from collections.abc import Mapping

import numpy as np

from bmsseg.base.threads import in_threads
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import VECTOR_BYTES, load, multiply_add, registers, store, where
from bmsseg.networks.layers import Convolve, Layer, Weights

_PRODUCTS_PER_JOB = 2**27  # some milliseconds: worth a thread
_LANES = VECTOR_BYTES // 4
# Twelve vectors of sums stay in registers: this many channels of this many pixels.
_CHANNELS = 16
_VECTORS = _CHANNELS // _LANES
_PIXELS = 12 // _VECTORS


@compiled
def _convolve(
    values: np.ndarray,
    taps: np.ndarray,
    row_step: int,
    pixel_step: int,
    weights: np.ndarray,
    bias: np.ndarray,
    floor: float,
    out: np.ndarray,
) -> None:
    """`taps` has the offsets in the flat `values` of what one output pixel reads."""
    sums, n_outputs = registers(out, _PIXELS * _VECTORS), len(bias)
    for y in range(out.shape[0]):
        for x in range(0, out.shape[1], _PIXELS):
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


def convolving(layers: Mapping[str, Layer], weights: Weights, workers: int | None = 1) -> Convolve:
    return lambda name, values: _apply(layers[name], *weights[name], values, workers)


def _apply(
    layer: Layer, kernel: np.ndarray, bias: np.ndarray, values: np.ndarray, workers: int | None
) -> np.ndarray:
    height, width, channels = values.shape
    rows, columns, margin = height // layer.stride, width // layer.stride, layer.padding
    spare = -columns % _PIXELS
    shape = height + 2 * margin, width + 2 * margin + spare * layer.stride, channels
    padded = np.empty(shape, np.float32)
    padded[:margin] = padded[margin + height :] = 0
    padded[:, :margin] = padded[:, margin + width :] = 0
    padded[margin : margin + height, margin : margin + width] = values
    out = np.empty((rows, columns + spare, layer.outputs), np.float32)
    floor = 0.0 if layer.rectified else -np.inf
    row, reach = shape[1] * channels, np.arange(layer.size) * layer.dilation
    taps = np.ravel(sum(np.ix_(reach * row, reach * channels, np.arange(channels))))
    rest = taps.astype(np.uint64), layer.stride * row, layer.stride * channels, kernel.ravel(), bias
    band = _PRODUCTS_PER_JOB // (columns * kernel.size) + 1

    def convolve(top: int) -> None:
        _convolve(padded[top * layer.stride :].ravel(), *rest, floor, out[top : top + band])

    list(in_threads(convolve, range(0, rows, band), workers))
    return out[:, :columns]


def add_enlarged(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    wide = coarse.repeat(2, 1)
    fine[0::2] += wide
    fine[1::2] += wide
    return fine
