"""Bilinear resizing of a network's input and output."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bmsseg.compiled.jit import compiled


def zoomed_shape(values: np.ndarray, zoom: float) -> tuple[int, ...]:
    return tuple(max(round(length * zoom), 1) for length in values.shape[:2])


def resized_by_pillow(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """As `resized`, but slower. Released models keep it, since the last bit can move a pixel."""
    if values.shape[:2] == shape:
        return values
    from PIL import Image

    bands = map(Image.fromarray, np.moveaxis(values, -1, 0))
    size, method = (shape[1], shape[0]), Image.Resampling.BILINEAR
    return np.stack([np.asarray(band.resize(size, method)) for band in bands], -1)


def resized(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Rows × columns × bands of float32, interpolated, or averaged where they shrink."""
    if values.shape[:2] == shape:
        return values
    (rows, columns), bands = shape, values.shape[2]
    flat = np.require(values, np.float32, ["C", "W"]).reshape(len(values), -1)
    # The pass across the rows runs in vectors, so it takes the larger array.
    if rows < len(flat):
        flat = _with_columns(_with_rows(flat, rows), columns, bands)
    else:
        flat = _with_rows(_with_columns(flat, columns, bands), rows)
    return flat.reshape(rows, columns, bands)


def resized_volume(values: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """As `resized`, for planes × rows × columns × bands."""
    planes, rows, columns = shape
    if values.shape[1:3] != (rows, columns):
        values = np.stack([resized(plane, (rows, columns)) for plane in values])
    flat = resized(values.reshape(len(values), 1, -1), (planes, 1))
    return flat.reshape(planes, *values.shape[1:])


def _with_rows(flat: np.ndarray, rows: int) -> np.ndarray:
    if rows == len(flat):
        return flat
    out = np.empty((rows, flat.shape[1]), np.float32)
    _across_rows(flat, *_triangles(len(flat), rows), np.empty(flat.shape[1]), out)
    return out


def _with_columns(flat: np.ndarray, columns: int, bands: int) -> np.ndarray:
    if columns * bands == flat.shape[1]:
        return flat
    out = np.empty((len(flat), columns * bands), np.float32)
    _along_rows(flat, bands, *_triangles(flat.shape[1] // bands, columns), out)
    return out


@lru_cache(maxsize=64)
def _triangles(old: int, new: int) -> tuple[np.ndarray, np.ndarray]:
    """For each new pixel: the first old one that it takes, and the weights from there on."""
    scale = old / new
    reach, centres = max(scale, 1), (np.arange(new) + 0.5) * scale
    count = min(int(np.ceil(2 * reach)), old)
    starts = (centres - reach + 0.5).astype(np.intp).clip(0, old - count)
    away = (starts[:, None] + np.arange(count) - centres[:, None] + 0.5) * (1 / reach)
    weights = np.maximum(1 - np.abs(away), 0)
    return starts, weights / weights.sum(1, keepdims=True)


@compiled
def _along_rows(
    values: np.ndarray, bands: int, starts: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    for y in range(len(values)):
        row, result = values[y], out[y]
        for x in range(len(starts)):
            for band in range(bands):
                total, first = 0.0, starts[x] * bands + band
                for k in range(weights.shape[1]):
                    total += row[np.uint64(first + k * bands)] * weights[x, k]
                result[np.uint64(x * bands + band)] = total


@compiled
def _across_rows(
    values: np.ndarray, starts: np.ndarray, weights: np.ndarray, sums: np.ndarray, out: np.ndarray
) -> None:
    for y in range(len(out)):
        for k in range(weights.shape[1]):
            row, weight = values[starts[y] + k], weights[y, k]
            for x in range(len(sums)):
                sums[x] = (sums[x] if k else 0.0) + row[x] * weight
        for x in range(len(sums)):
            out[y, x] = sums[x]
