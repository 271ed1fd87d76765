"""The region-averaged image."""

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns, columns_of


@compiled
def _add_up(
    pixels: np.ndarray, labels: np.ndarray, bands: Columns, sums: np.ndarray, areas: np.ndarray
) -> None:
    for i in range(len(labels)):
        areas[labels[i]] += 1
        for band in range(len(bands)):
            sums[labels[i], band] += pixels[i, band]


@compiled
def _paint(palette: np.ndarray, labels: np.ndarray, size: Columns, out: np.ndarray) -> None:
    for i in range(len(labels)):
        for byte in range(len(size)):
            out[i, byte] = palette[labels[i], byte]


def as_rows(pixels: np.ndarray) -> np.ndarray:
    """Pixels × bands, in a type that compiled code takes."""
    kind = pixels.dtype.kind
    dtype = np.float64 if kind == "f" and pixels.itemsize not in (4, 8) else pixels.dtype
    rows = np.require(pixels.reshape(-1, pixels.shape[-1]), dtype, ["C", "W"])
    return rows.view(np.uint8) if kind == "b" else rows


def region_sums(
    pixels: np.ndarray, labels: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The sum of each band, and the area, for the labels 0..count."""
    sums, areas = np.zeros((count + 1, pixels.shape[-1])), np.zeros(count + 1, np.int64)
    bands = columns_of(pixels.shape[-1])
    _add_up(as_rows(pixels), labels.ravel().view(np.uint32), bands, sums, areas)
    return sums, areas


def cast_like(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Round to the nearest value of a type."""
    if dtype.kind == "f":
        return values.astype(dtype)
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    top = float(high) if float(high) <= high else np.nextafter(float(high), 0)
    return np.rint(values).clip(low, top).astype(dtype)


def mean_palette(sums: np.ndarray, areas: np.ndarray, dtype: np.dtype) -> np.ndarray:
    means = sums / np.maximum(areas, 1)[:, None]
    means[0] = 0
    return cast_like(means, dtype)


def paint(palette: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`palette[labels]`, for a palette of labels × bands."""
    out = np.empty((labels.size, palette.shape[1]), palette.dtype)
    size = columns_of(palette[0].nbytes)
    _paint(palette.view(np.uint8), labels.ravel().view(np.uint32), size, out.view(np.uint8))
    return out.reshape(*labels.shape, -1)


def mean_image(pixels: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    return paint(mean_palette(*region_sums(pixels, labels, count), pixels.dtype), labels)
