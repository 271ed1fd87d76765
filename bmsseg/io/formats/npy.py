"""NumPy's `.npy` files, which say nothing about their axes. Pickled objects are never loaded."""

from math import prod
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from bmsseg.base.errors import UnreadableError
from bmsseg.io.messages import TRUNCATED
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Samples, Stored


def open_file(path: Path, options: ReadOptions) -> Stored:
    with path.open("rb") as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.hasobject and path.name.endswith("_seg.npy"):
            raise UnreadableError(
                "it is Cellpose's pickle, which could run any code and is never loaded; have "
                "Cellpose save its masks as PNG or TIFF (--save_png, or File > Save masks)"
            )
        if not dtype.hasobject and file.tell() + prod(shape) * dtype.itemsize > path.stat().st_size:
            raise UnreadableError(TRUNCATED)
    return Stored(
        axes="",
        shape=shape,
        dtype=dtype,
        # Mapped anew each time, or all that was ever read would stay resident.
        read=lambda box: Samples(np.array(np.load(path, "r")[box])),
        chunks=(1,) * len(shape),
    )
