"""sRGB to CIELAB under D65, in units where lightness runs from 0 to 1."""

from functools import cache

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import (
    MOST_LANES,
    VECTOR_BYTES,
    Columns,
    Vector,
    columns_of,
    lane_count,
    load,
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
_RGB_FROM_XYZ = np.linalg.inv(_XYZ_FROM_RGB).tolist()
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
        inverse_root = inverse_root * (4 / 3 - share * cube * (1 / 3))
    line = share * (1 / (3 * _KNEE**2)) + 4 / 29
    return where(share <= _KNEE**3, line, share * inverse_root * inverse_root)


@compiled
def _decode(codes: np.ndarray, table: np.ndarray, bands: Columns, light: np.ndarray) -> None:
    for i in range(light.shape[1]):
        for band in range(len(bands)):
            light[band, i] = table[codes[np.uint64(i * len(bands) + band)]]


@compiled
def _convert(planes: np.ndarray, gains: np.ndarray) -> None:
    """From linear light to Lab in place, as far as whole vectors go."""
    lanes, last = lane_count(planes), len(planes) - 1
    rounds = 3 if lanes == VECTOR_BYTES // 4 else 5  # to float32 or float64 rounding
    lightness, green_red, blue_yellow = gains[0], gains[last // 2], gains[last]
    for start in range(0, planes.shape[1] - lanes + 1, lanes):
        green = load(planes, (last // 2, start))
        # Written in differences from green, a grey pixel has exactly no chroma.
        red, blue = load(planes, (0, start)) - green, load(planes, (last, start)) - green
        y = _compress(green + blue * _BLUE[1] + red * _RED[1], rounds)
        store(planes, (0, start), (y - 4 / 29) * (_LIGHTNESS * lightness))
        if last:
            x = _compress(green + blue * _BLUE[0] + red * _RED[0], rounds)
            z = _compress(green + blue * _BLUE[2] + red * _RED[2], rounds)
            store(planes, (1, start), (x - y) * (_GREEN_RED * green_red))
            store(planes, (2, start), (y - z) * (_BLUE_YELLOW * blue_yellow))


def to_lab(values: np.ndarray, table: np.ndarray | None, gains: np.ndarray) -> np.ndarray:
    """Convert pixels × (1 or 3) codes, or linear light without a table, to bands × pixels."""
    if table is None:
        planes = values.T.copy()
    else:
        planes = np.empty(values.shape[::-1], table.dtype)
        codes = np.require(values, requirements=["C", "W"]).ravel()
        _decode(codes, table, columns_of(len(planes)), planes)
    end = planes[:, -MOST_LANES:]
    whole_vectors = np.zeros((len(planes), MOST_LANES), planes.dtype)
    whole_vectors[:, : end.shape[1]] = end
    _convert(planes, gains)
    _convert(whole_vectors, gains)
    end[:] = whole_vectors[:, : end.shape[1]]
    return planes


def to_srgb(lab: np.ndarray) -> np.ndarray:
    """Convert colours × (1 or 3) back to sRGB within 0..1."""
    lightness, *chroma = lab.T  # NumPy is far quicker along bands than across them
    y = lightness / _LIGHTNESS + 4 / 29
    xyz = np.array([y + chroma[0] / _GREEN_RED, y, y - chroma[1] / _BLUE_YELLOW] if chroma else [y])
    light = np.where(xyz > _KNEE, xyz * xyz * xyz, 3 * _KNEE**2 * (xyz - 4 / 29))
    if chroma:
        light = np.array([a * light[0] + b * light[1] + c * light[2] for a, b, c in _RGB_FROM_XYZ])
    light = light.clip(0, 1)
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055).T
