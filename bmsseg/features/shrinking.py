"""A smaller copy of a 2-D stack's colours."""

import math

import numpy as np

from bmsseg.base.threads import in_threads
from bmsseg.features.colour import colours_of
from bmsseg.features.stack import Stack
from bmsseg.features.value_range import ValueRange

_STRIP_PIXELS = 2**18  # converted at a time, so that memory stays small


def shrunken_colours(
    stack: Stack, values: ValueRange, scale: float, workers: int | None
) -> np.ndarray:
    """Bands × rows × columns, `scale` times smaller along each axis, and black where masked."""
    _, height, width = stack.layout.shape
    rows = math.ceil(_STRIP_PIXELS / width)

    def narrowed(top: int) -> np.ndarray:
        strip = stack.window((slice(None), slice(top, top + rows), slice(None)))
        colours = colours_of(strip, values)[:, 0]
        colours = colours if stack.mask is None else np.nan_to_num(colours)
        return _resized(colours, colours.shape[1], max(round(width / scale), 1))

    narrow = np.concatenate(list(in_threads(narrowed, range(0, height, rows), workers)), 1)
    return _resized(narrow, max(round(height / scale), 1), narrow.shape[2])


def _resized(planes: np.ndarray, rows: int, columns: int) -> np.ndarray:
    if planes.shape[1:] == (rows, columns):
        return planes
    from PIL import Image

    sharp = Image.Resampling.HAMMING
    return np.array([Image.fromarray(plane).resize((columns, rows), sharp) for plane in planes])
