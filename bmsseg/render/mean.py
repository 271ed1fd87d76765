"""The region-averaged image."""

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns, columns_of
from bmsseg.measure.totals import Totals, add_up


@compiled
def _paint(palette: np.ndarray, labels: np.ndarray, size: Columns, out: np.ndarray) -> None:
    for i in range(len(labels)):
        for byte in range(len(size)):
            out[i, byte] = palette[labels[i], byte]


def cast_like(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Round to the nearest value of a type. In integers, NaN becomes the lowest."""
    if dtype.kind == "f":
        return values.astype(dtype)
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    top = float(high) if float(high) <= high else np.nextafter(float(high), 0)
    return np.fmin(np.fmax(np.rint(values), low), top).astype(dtype)


def mean_palette(totals: Totals, dtype: np.dtype, nodata: float | None = None) -> np.ndarray:
    means = totals.means()
    means[0] = 0
    return cast_like(with_nodata(means, nodata), dtype)


def with_nodata(means: np.ndarray, nodata: float | None) -> np.ndarray:
    return means if nodata is None else np.where(np.isnan(means), nodata, means)


def paint(palette: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`palette[labels]`, for a palette of labels × bands."""
    out = np.empty((labels.size, palette.shape[1]), palette.dtype)
    size = columns_of(palette[0].nbytes)
    _paint(palette.view(np.uint8), labels.ravel().view(np.uint32), size, out.view(np.uint8))
    return out.reshape(*labels.shape, -1)


def mean_image(pixels: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    return paint(mean_palette(add_up(pixels, labels, count), pixels.dtype), labels)
