"""The fitted criteria: a small perceptron gives the log odds that two regions belong apart."""

import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmsseg.colour.tree import evidence as column
from bmsseg.colour.tree.evidence import WORKING_PIXELS, working_scale
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import (
    lane_count,
    load,
    multiply_add,
    registers,
    rough_log2,
    store,
    where,
)
from bmsseg.labels.tallies import AREA, LENGTH

N_FEATURES = 32
HIDDEN = 32
_PAIR_FEATURES, _REGION_FEATURES = 12, 10
# In a large image, regions under this many working pixels go first, by colour: the network cannot
# see them. Their costs start this far below all others.
_MIN_AREA, _SMALL_COST = 20, -14.0


class Perceptron(NamedTuple):
    layers: np.ndarray  # 2 × (inputs, then the bias) × HIDDEN
    output: np.ndarray  # weights, then the bias
    pixel: float  # a pixel's side, were the image as large as a training image
    cell: float  # likewise, of a cell of the network's output
    min_area: float  # in pixels
    values: np.ndarray  # a buffer for the features and for each layer's outputs


def shipped_path(criterion: str) -> Path:
    return Path(__file__).with_name(f"{criterion}.npz")


@cache
def shipped_weights(criterion: str) -> dict[str, np.ndarray]:
    with np.load(shipped_path(criterion)) as stored:
        return dict(stored)


def perceptron_for(shape: tuple[int, ...], weights: Mapping[str, np.ndarray]) -> Perceptron:
    pixel, scale = math.sqrt(WORKING_PIXELS / math.prod(shape)), working_scale(shape)
    min_area = _MIN_AREA * (scale**2 - 1)
    values = np.zeros((3, HIDDEN), np.float32)
    return Perceptron(
        weights["layers"], weights["output"], pixel, 2 * scale * pixel, min_area, values
    )


@inlined
def _distance2(first: np.ndarray, second: np.ndarray, start: int, count: int) -> float:
    """Between two regions' means over some columns."""
    total, per_first, per_second = 0.0, 1 / first[AREA], 1 / second[AREA]
    for k in range(start, start + count):
        total += (first[np.uint64(k)] * per_first - second[np.uint64(k)] * per_second) ** 2
    return total


@inlined
def _square(sums: np.ndarray, start: int, count: int) -> float:
    total = 0.0
    for k in range(start, start + count):
        total += sums[np.uint64(k)] ** 2
    return total / sums[AREA] ** 2


@inlined
def _describe_region(
    sums: np.ndarray, perimeter: float, shared: float, pixel: float, out: np.ndarray
) -> None:
    per_area, around = 1 / sums[AREA], max(perimeter, shared) + sums[column.FRAME]
    chroma2 = _square(sums, column.LAB + 1, 2)
    chroma_squares = sums[column.LAB_SQUARES + 1] + sums[column.LAB_SQUARES + 2]
    surface2 = _square(sums, column.SURFACE, len(sums) - column.SURFACE)
    out[0] = sums[AREA] * pixel**2 + 1
    out[1] = shared / around + 1e-3
    out[2] = around**2 * per_area
    out[3] = sums[column.FRAME] / around + 0.02
    out[4] = sums[column.INNER_OUTLINE] * per_area + 1e-3
    out[5] = abs(sums[column.SURFACE_SQUARE] * per_area - surface2) + 1e-3
    out[6] = abs(sums[column.LAB_SQUARES] * per_area - _square(sums, column.LAB, 1)) + 1e-4
    out[7] = abs(chroma_squares * per_area - chroma2) + 1e-4
    out[8] = chroma2 + 1e-3
    out[9] = abs(sums[column.LAB]) * per_area + 0.2


@compiled
def describe(
    small: np.ndarray,
    large: np.ndarray,
    border: np.ndarray,
    perimeters: tuple[float, float],
    perceptron: Perceptron,
) -> None:
    """Put the features of a pair, all logarithms, in the first row of `perceptron.values`."""
    out, length = perceptron.values[0], border[LENGTH]
    probability = border[column.OUTLINE_PROBABILITY] / length
    gap2 = _distance2(small, large, column.ROW, 2) * perceptron.cell**2
    out[0] = length * perceptron.pixel + 1
    out[1] = probability + 1e-3
    out[2] = 1.02 - probability
    out[3] = border[column.OUTLINE_SQUARE] / length + 1e-5
    out[4] = border[column.OUTLINE_ROOT] / length + 0.02
    out[5] = border[column.COLOUR_STEP] / length + 5e-3
    out[6] = _distance2(small, large, column.LAB, 1) + 2e-4
    out[7] = _distance2(small, large, column.LAB + 1, 2) + 5e-5
    out[8] = _distance2(small, large, column.SURFACE, len(small) - column.SURFACE) + 1e-2
    out[9] = gap2 / ((small[AREA] + large[AREA]) * perceptron.pixel**2) + 0.02
    out[10] = (_distance2(small, large, column.ROW, 1) * perceptron.cell**2 + 20) / (gap2 + 40)
    out[11] = small[AREA] / large[AREA] + 0.01
    _describe_region(small, perimeters[0], length, perceptron.pixel, out[_PAIR_FEATURES:])
    later = _PAIR_FEATURES + _REGION_FEATURES
    _describe_region(large, perimeters[1], length, perceptron.pixel, out[later:])
    for start in range(0, N_FEATURES, lane_count(out)):
        store(out, start, rough_log2(load(out, start)))


@compiled
def _perceptron(layers: np.ndarray, output: np.ndarray, values: np.ndarray) -> float:
    lanes = lane_count(values)
    sums = registers(values, HIDDEN // lanes)
    for layer in range(len(layers)):
        for part in range(HIDDEN // lanes):
            store(sums, (part, 0), load(layers, (layer, HIDDEN, part * lanes)))
        for k in range(HIDDEN):
            for part in range(HIDDEN // lanes):
                weights = load(layers, (layer, k, part * lanes))
                total = multiply_add(weights, values[layer, k], load(sums, (part, 0)))
                store(sums, (part, 0), total)
        for part in range(HIDDEN // lanes):
            total = load(sums, (part, 0))
            store(values, (layer + 1, part * lanes), where(total < 0.0, 0.0, total))
    odds = output[HIDDEN]
    for k in range(HIDDEN):
        odds += output[k] * values[len(layers), k]
    return odds


@inlined
def learned_cost(
    small: np.ndarray,
    large: np.ndarray,
    border: np.ndarray,
    perimeters: tuple[float, float],
    perceptron: Perceptron,
) -> float:
    if small[AREA] < perceptron.min_area:
        apart = _distance2(small, large, column.LAB, 3) + 1e-4
        return _SMALL_COST + 0.5 * math.log(apart * small[AREA] / perceptron.min_area)
    describe(small, large, border, perimeters, perceptron)
    return _perceptron(perceptron.layers, perceptron.output, perceptron.values)
