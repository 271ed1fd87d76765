"""The region-averaged image, and its preview, which is stretched for the eye."""

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns, columns_of
from bmsseg.measure.totals import Totals, add_up
from bmsseg.render.overlay import backdrop

_CLIPPED = 1  # per cent of the regions, at each end
_DIM = 2**15  # 16-bit values that all stay below this look dim or black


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


@compiled
def _paint(palette: np.ndarray, labels: np.ndarray, size: Columns, out: np.ndarray) -> None:
    for i in range(len(labels)):
        for byte in range(len(size)):
            out[i, byte] = palette[labels[i], byte]


def paint(palette: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`palette[labels]`, for a palette of labels × bands."""
    out = np.empty((labels.size, palette.shape[1]), palette.dtype)
    size = columns_of(palette[0].nbytes)
    _paint(palette.view(np.uint8), labels.ravel().view(np.uint32), size, out.view(np.uint8))
    return out.reshape(*labels.shape, -1)


def mean_image(pixels: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    return paint(mean_palette(add_up(pixels, labels, count), pixels.dtype), labels)


def needs_preview(palette: np.ndarray) -> bool:
    """Whether an ordinary viewer would show an image of these colours black, or not at all."""
    if palette.shape[1] not in (1, 3) or palette.dtype not in (np.bool_, np.uint8, np.uint16):
        return True
    return palette.dtype == np.uint16 and bool(palette.max() < _DIM)


def preview(labels: np.ndarray, palette: np.ndarray) -> np.ndarray:
    """One plane as uint8, grey for one band and else RGB. Row k of `palette` is label k."""
    shown = palette[np.flatnonzero(np.bincount(labels.ravel())[1:]) + 1].astype(np.float64)
    low, high = np.zeros(palette.shape[1]), np.ones(palette.shape[1])
    if len(shown):
        low, high = np.percentile(shown, [_CLIPPED, 100 - _CLIPPED], axis=0, method="nearest")
        flat = low == high  # but for a few regions, or altogether
        low, high = np.where(flat, shown.min(0), low), np.where(flat, shown.max(0), high)
        pad = (low == high) * np.maximum(np.abs(low), 1)
        low, high = low - pad * pad.all(), high + pad  # a flat band is dark, and a flat image grey
    colours = backdrop(palette, None, low.tolist(), high.tolist())
    colours[0] = 0
    return colours[:, : 1 if palette.shape[1] == 1 else 3][labels]


def screen_colours(shown: np.ndarray, palette: np.ndarray) -> np.ndarray:
    """uint8 RGB for each row: the palette's own, or a preview of its `shown` bands."""
    if needs_preview(palette):
        colours = preview(np.arange(len(shown)), shown)
    else:
        white = 1 if palette.dtype == np.bool_ else np.iinfo(palette.dtype).max
        colours = np.rint(palette * (255 / white)).astype(np.uint8)
    return np.broadcast_to(colours, (len(colours), 3))
