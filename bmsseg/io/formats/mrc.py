"""MRC and CCP4 maps of electron microscopy, through mrcfile. The array stays as it is stored."""

from pathlib import Path

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.base.errors import require
from bmsseg.base.units import ANGSTROM
from bmsseg.io.catalogue import is_gzipped
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Samples, Stored

_IMAGE_STACK = 0  # a space group


def open_file(path: Path, options: ReadOptions) -> Stored:
    mrcfile = require("mrcfile", extra="bio", purpose="MRC")
    gzipped = is_gzipped(path)
    with mrcfile.open(path, header_only=True) as file:
        header, voxel = file.header.copy(), file.voxel_size.item()
    shape = mrcfile.utils.data_shape_from_header(header)
    order = [int(header[name]) - 1 for name in ("maps", "mapr", "mapc")]
    order = order if sorted(order) == [0, 1, 2] else [2, 1, 0]
    # Tilt series, movies and particles are stacks, but so are many volumes by their header.
    axes = "TZYX" if header.ispg != _IMAGE_STACK else "TzYX"

    def read(box: Box) -> Samples:
        with (mrcfile.open if gzipped else mrcfile.mmap)(path) as file:
            return Samples(np.array(file.data[box]))

    return Stored(
        axes=axes[-len(shape) :],
        shape=shape,
        dtype=mrcfile.utils.data_dtype_from_header(header),
        read=read,
        grain=None if gzipped else (1,) * len(shape),
        lengths={axis: (voxel[along], ANGSTROM) for axis, along in zip("ZYX", order, strict=True)},
    )
