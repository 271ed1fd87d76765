"""sRGB to CIELAB under D65, in units where lightness runs from 0 to 1."""

from functools import cache

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import (
    Vector,
    lane_count,
    load,
    multiply_add,
    registers,
    rough_exp2,
    rough_log2,
    store,
    where,
)

_XYZ_FROM_RGB = np.array(
    [
        [0.4124564, 0.3575761, 0.1804375],
        [0.2126729, 0.7151522, 0.0721750],
        [0.0193339, 0.1191920, 0.9503041],
    ]
)
_XYZ_FROM_RGB /= _XYZ_FROM_RGB.sum(1, keepdims=True)  # as shares of the white point
_RED, _BLUE = tuple(_XYZ_FROM_RGB[:, 0].tolist()), tuple(_XYZ_FROM_RGB[:, 2].tolist())
_KNEE = 6 / 29  # below this, CIELAB's cube root gives way to a line
_LIGHTNESS, _GREEN_RED, _BLUE_YELLOW = 1.16, 5.0, 2.0


def linear_light(srgb: np.ndarray) -> np.ndarray:
    return np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)


@cache
def linear_table(top: int, dtype: type = np.float32) -> np.ndarray:
    """Linear light for each code from 0 to `top`."""
    return linear_light(np.arange(top + 1) / top).astype(dtype)


@inlined
def _compress(share: Vector, rounds: int) -> Vector:
    inverse_root = rough_exp2(rough_log2(share) * (-1 / 3))
    for _ in range(rounds):  # Newton's method, which for the inverse root needs no division
        cube = inverse_root * inverse_root * inverse_root
        inverse_root = inverse_root * multiply_add(share * cube, -1 / 3, 4 / 3)
    line = multiply_add(share, 1 / (3 * _KNEE**2), 4 / 29)
    return where(share <= _KNEE**3, line, share * inverse_root * inverse_root)


@compiled
def _convert(
    values: np.ndarray, table: np.ndarray | None, gains: np.ndarray, lab: np.ndarray
) -> None:
    n, bands = values.shape
    lanes = lane_count(lab)
    rounds = 3 if lanes == 16 else 5
    staged = registers(lab, 3)
    for start in range(0, n, lanes):
        for band in range(bands):
            for lane in range(lanes):
                value = values[np.uint64(min(start + lane, n - 1)), band]
                if table is None:
                    staged[band, lane] = value
                else:
                    staged[band, lane] = table[value]
        green = load(staged, (bands // 2, 0))
        # Written in differences from green, a grey pixel has exactly no chroma.
        red, blue = load(staged, (0, 0)) - green, load(staged, (bands - 1, 0)) - green
        x = _compress(multiply_add(red, _RED[0], multiply_add(blue, _BLUE[0], green)), rounds)
        y = _compress(multiply_add(red, _RED[1], multiply_add(blue, _BLUE[1], green)), rounds)
        z = _compress(multiply_add(red, _RED[2], multiply_add(blue, _BLUE[2], green)), rounds)
        store(staged, (0, 0), (y - 4 / 29) * (_LIGHTNESS * gains[0]))
        store(staged, (1, 0), (x - y) * (_GREEN_RED * gains[bands // 2]))
        store(staged, (2, 0), (y - z) * (_BLUE_YELLOW * gains[bands - 1]))
        for band in range(bands):
            if start + lanes <= n:
                store(lab, (band, start), load(staged, (band, 0)))
            else:
                for lane in range(n - start):
                    lab[band, start + lane] = staged[band, lane]


def to_lab(values: np.ndarray, table: np.ndarray | None, gains: np.ndarray) -> np.ndarray:
    """Convert pixels × (1 or 3) codes, or linear light without a table, to bands × pixels."""
    lab = np.empty(values.shape[::-1], values.dtype if table is None else table.dtype)
    _convert(np.require(values, requirements=["C", "W"]), table, gains, lab)
    return lab


def to_srgb(lab: np.ndarray) -> np.ndarray:
    """Convert colours × (1 or 3) back to sRGB within 0..1."""
    compressed = lab[:, :1] / _LIGHTNESS + 4 / 29
    if lab.shape[1] == 3:
        compressed = compressed + lab[:, [1, 0, 2]] * [1 / _GREEN_RED, 0, -1 / _BLUE_YELLOW]
    light = np.where(compressed > _KNEE, compressed**3, 3 * _KNEE**2 * (compressed - 4 / 29))
    if lab.shape[1] == 3:
        light = np.einsum("ij,nj->ni", np.linalg.inv(_XYZ_FROM_RGB), light)
    light = light.clip(0, 1)
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
