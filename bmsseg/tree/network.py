"""Run the network of `architecture` on a photograph. Maps are rows × columns × channels."""

from functools import cache
from pathlib import Path

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import VECTOR_BYTES, load, multiply_add, registers, store, where
from bmsseg.tree import architecture
from bmsseg.tree.architecture import LAYERS

WEIGHTS = Path(__file__).with_name("network.npz")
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


@cache
def _parameters() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    with np.load(WEIGHTS) as stored:
        return {
            name: (stored[f"{name}.weights"] * stored[f"{name}.step"], stored[f"{name}.bias"])
            for name in LAYERS
        }


def _apply(name: str, values: np.ndarray) -> np.ndarray:
    layer, (height, width, channels) = LAYERS[name], values.shape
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
    steps, (weights, bias) = (layer.stride * row, layer.stride * channels), _parameters()[name]
    _convolve(padded.ravel(), taps.astype(np.uint64), *steps, weights.ravel(), bias, floor, out)
    return out[:, :columns]


def _add_enlarged(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    wide = coarse.repeat(2, 1)
    fine[0::2] += wide
    fine[1::2] += wide
    return fine


def read_photograph(lab: np.ndarray) -> np.ndarray:
    """Map (1 or 3) × rows × columns of Lab to the network's output, at half that size."""
    bands, height, width = lab.shape
    shape = [length + -length % architecture.STRIDE for length in (height, width)]
    image = np.zeros((*shape, 3), np.float32)
    for band in range(bands):
        centred = lab[band] - architecture.INPUT_CENTRE[band]
        image[:height, :width, band] = centred * architecture.INPUT_GAIN[band]
    image[height:] = image[height - 1]
    image[:, width:] = image[:, width - 1, None]
    return architecture.forward(image, _apply, _add_enlarged)
