"""The mean image, stretched for the eye."""

import numpy as np

from bmsseg.render.overlay import backdrop

_CLIPPED = 1  # per cent of the regions, at each end
_DIM = 2**15  # 16-bit values that all stay below this look dim or black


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
