"""Bands that have no value in most of an image. In use, they would mask it for all the others."""

from collections.abc import Callable, Sequence

import numpy as np

from bmsseg.base.errors import first_few, warn
from bmsseg.base.geometry import Box
from bmsseg.base.spelling import spelled
from bmsseg.image.frame import Frame, Layout
from bmsseg.image.sampling import pixels_in_use

_SIDE = 256  # of the windows that tell
_PLACES = 1 / 6, 1 / 2, 5 / 6  # of their middles, along rows and columns

_MapWindows = Callable[[Callable[[Frame], np.ndarray], list[tuple[int, Box]]], Sequence[np.ndarray]]


def fuller_bands(layout: Layout, dtype: np.dtype, map_windows: _MapWindows) -> list[int] | None:
    """Counted from 1, those with half as many values as the fullest; None if all have."""
    if len(layout.bands) == 1 or dtype.itemsize == 1:
        return None
    planes, rows, columns = layout.shape
    middle = slice(planes // 2, planes // 2 + 1)
    boxes = [(middle, down, across) for down in _spans(rows) for across in _spans(columns)]
    counts = np.sum(map_windows(_values_by_band, [(0, box) for box in boxes]), 0)
    full = dict(zip(layout.bands, (2 * counts >= counts.max()).tolist(), strict=True))
    if all(full.values()):
        return None
    sparse = [band + 1 for band in full if not full[band]]
    if layout.needs_all_bands:
        warn(
            f"the labels do not follow {'bands' if sparse[1:] else 'band'} {first_few(sparse)}, "
            f"where most values are missing; to choose the bands yourself, give {spelled('bands')}"
        )
    return [band + 1 for band in full if full[band]]


def _spans(length: int) -> list[slice]:
    if length <= len(_PLACES) * _SIDE:
        return [slice(0, length)]
    return [slice(start := round(place * length) - _SIDE // 2, start + _SIDE) for place in _PLACES]


def _values_by_band(frame: Frame) -> np.ndarray:
    if frame.gaps is None:
        return np.full(len(frame.layout.bands), pixels_in_use(frame))
    return np.count_nonzero(~frame.gaps[..., list(frame.layout.bands)], (0, 1, 2))
