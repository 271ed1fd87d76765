"""MRC and CCP4 maps of electron microscopy, through mrcfile. The array stays as it is stored."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg.base.errors import UnreadableError, require
from bmsseg.base.geometry import Box
from bmsseg.base.units import ANGSTROM
from bmsseg.io.catalogue import is_gzipped
from bmsseg.io.messages import TRUNCATED
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Samples, Stored

_IMAGE_STACK = 0  # a space group
_IMOD_FIELDS, _IMOD_STAMP, _SIGNED_BYTES = 152, 1146047817, 1  # their offset; and one of the flags


def open_file(path: Path, options: ReadOptions) -> Stored:
    mrcfile = require("mrcfile", extra="bio", purpose="MRC")
    gzipped = is_gzipped(path)
    with _opened(mrcfile.open, path, header_only=True) as file:
        header, voxel = file.header.copy(), file.voxel_size.item()
    shape = mrcfile.utils.data_shape_from_header(header)
    order = [int(header[name]) - 1 for name in ("maps", "mapr", "mapc")]
    order = order if sorted(order) == [0, 1, 2] else [2, 1, 0]
    # Tilt series, movies and particles are stacks, but so are many volumes by their header.
    axes = "TZYX" if header.ispg != _IMAGE_STACK else "TzYX"
    dtype = mrcfile.utils.data_dtype_from_header(header)
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_FIELDS)
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & _SIGNED_BYTES:
        dtype = np.dtype(np.uint8)

    unit = None if set(voxel) == {1} else ANGSTROM  # 1 is what programs write if they do not know

    def read(box: Box) -> Samples:
        with _opened(mrcfile.open if gzipped else mrcfile.mmap, path) as file:
            if file.data is None:
                raise UnreadableError(TRUNCATED)
            return Samples(np.array(file.data[box]).view(dtype))

    return Stored(
        axes=axes[-len(shape) :],
        shape=shape,
        dtype=dtype,
        read=read,
        chunks=None if gzipped else (1,) * len(shape),
        lengths={axis: (voxel[along], unit) for axis, along in zip("ZYX", order, strict=True)},
    )


def _opened(open_with: Callable[..., Any], path: Path, **how: bool) -> Any:
    """Many programs leave out the stamp that tells the byte order, which is then guessed."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return open_with(path, permissive=True, **how)
