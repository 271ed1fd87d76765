"""sRGB to CIELAB under D65, in units where lightness runs from 0 to 1."""

from functools import cache

import numpy as np

from bmsseg.base.threads import in_strips
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import (
    MOST_LANES,
    VECTOR_BYTES,
    Columns,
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
_CHUNK = 496  # pixels, which stay in the fastest cache from their look-up to their conversion


def linear_light(srgb: np.ndarray) -> np.ndarray:
    return np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)


@cache
def linear_table(top: int, dtype: type = np.float32) -> np.ndarray:
    """Linear light for each code from 0 to `top`."""
    return linear_light(np.arange(top + 1) / top).astype(dtype)


@compiled
def _convert(
    values: np.ndarray,
    table: np.ndarray | None,
    bands: Columns,
    gains: np.ndarray,
    start: int,
    stop: int,
    chunks: np.ndarray,
    planes: np.ndarray,
) -> None:
    """A chunk goes through many short loops, as a processor overlaps only those."""
    lanes, last, xyz, roots = lane_count(planes), len(bands) - 1, chunks[0], chunks[1]
    lightness, green_red, blue_yellow = gains[0], gains[last // 2], gains[last]
    length = min(_CHUNK, (stop - start) // lanes * lanes)
    for chunk in range(start, stop, length):
        first = min(chunk, stop - length)  # the last starts early, to be whole vectors too
        for i in range(length):
            for band in range(len(bands)):
                value = values[np.uint64((first + i) * len(bands) + band)]
                xyz[np.uint64(band * length + i)] = value if table is None else table[value]
        for at in range(0, length, lanes):
            green = load(xyz, last // 2 * length + at)
            # Written in differences from green, a grey pixel has exactly no chroma.
            red, blue = load(xyz, at) - green, load(xyz, last * length + at) - green
            for band in range(len(bands)):
                store(xyz, band * length + at, green + blue * _BLUE[band] + red * _RED[band])
        _compress(xyz, len(bands) * length, roots)
        for at in range(0, length, lanes):
            x, y, z = (
                load(xyz, at),
                load(xyz, last // 2 * length + at),
                load(xyz, last * length + at),
            )
            store(planes, (last // 2, first + at), (x - y) * (_GREEN_RED * green_red))
            store(planes, (last, first + at), (y - z) * (_BLUE_YELLOW * blue_yellow))
            # Last, since grey has only this plane.
            store(planes, (0, first + at), (y - 4 / 29) * (_LIGHTNESS * lightness))


@inlined
def _compress(shares: np.ndarray, count: int, roots: np.ndarray) -> None:
    """CIELAB's cube root, in place."""
    lanes = lane_count(shares)
    for at in range(0, count, lanes):
        store(roots, at, rough_exp2(rough_log2(load(shares, at)) * (-1 / 3)))
    # Newton's method, which for the inverse root needs no division, to float32 or float64 rounding.
    for _ in range(3 if lanes == VECTOR_BYTES // 4 else 5):
        for at in range(0, count, lanes):
            root, third = load(roots, at), load(shares, at) * (1 / 3)
            store(roots, at, root * (4 / 3 - (third * root) * (root * root)))
    for at in range(0, count, lanes):
        root, share = load(roots, at), load(shares, at)
        line = share * (1 / (3 * _KNEE**2)) + 4 / 29
        store(shares, at, where(share <= _KNEE**3, line, share * (root * root)))


def to_lab(values: np.ndarray, table: np.ndarray | None, gains: np.ndarray) -> np.ndarray:
    """Convert pixels × (1 or 3) codes, or linear light without a table, to bands × pixels."""
    count, n_bands = values.shape
    if count < MOST_LANES:
        return to_lab(np.resize(values, (MOST_LANES, n_bands)), table, gains)[:, :count].copy()
    planes = np.empty((n_bands, count), (values if table is None else table).dtype)
    given = np.require(values, requirements=["C", "W"]).ravel(), table, columns_of(n_bands), gains

    def convert(start: int, stop: int) -> None:
        _convert(*given, start, stop, np.empty((2, n_bands * _CHUNK), planes.dtype), planes)

    in_strips(convert, count, values.size)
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
