"""NumPy's `.npy` files, which say nothing about their axes."""

from math import prod
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from bmsseg.io.limits import check_pixels
from bmsseg.io.messages import TRUNCATED, UnreadableError
from bmsseg.io.raster import bare_picture
from bmsseg.picture import Picture

_MAX_BANDS = 16  # a longer last axis may be a volume's columns, so it counts towards the limit


def read(path: Path, max_pixels: int | None) -> Picture:
    """Read an array of numbers as it is. Pickled objects are never loaded."""
    check_header(path, max_pixels)
    return bare_picture(np.load(path, allow_pickle=False))


def check_header(path: Path, max_pixels: int | None) -> None:
    with path.open("rb") as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.kind not in "biuf":
            raise UnreadableError(f"it holds {dtype} values; save an array of real numbers")
        if len(shape) not in (2, 3, 4):
            raise UnreadableError(f"its shape is {shape}; an image has 2, 3 or 4 axes")
        has_bands = len(shape) == 4 or (len(shape) == 3 and shape[-1] <= _MAX_BANDS)
        check_pixels(shape[:-1] if has_bands else shape, max_pixels)
        if file.tell() + prod(shape) * dtype.itemsize > path.stat().st_size:
            raise UnreadableError(TRUNCATED)
