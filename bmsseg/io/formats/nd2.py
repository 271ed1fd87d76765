"""Nikon ND2, through the nd2 package."""

from pathlib import Path

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.base.errors import require
from bmsseg.base.units import MICROMETRE
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Samples, Stored, choose_position, gathered

_IN_A_FRAME = "CYXS"


def open_file(path: Path, options: ReadOptions) -> Stored:
    nd2 = require("nd2", extra="bio", purpose="ND2")
    with path.open("rb") as handle, nd2.ND2File(handle) as file:
        sizes, dtype, voxel = dict(file.sizes), file.dtype, file.voxel_size()
        channels = file.metadata.channels
    calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
    loops = {axis: size for axis, size in sizes.items() if axis not in _IN_A_FRAME}
    frame = [sizes.get(axis, 1) for axis in _IN_A_FRAME]
    axes = "".join(axis if axis in "TZP" else "Q" for axis in loops) + _IN_A_FRAME

    def read(box: Box) -> Samples:
        def plane(place: tuple[int, ...]) -> Samples:
            number = int(np.ravel_multi_index(place, tuple(loops.values()))) if loops else 0
            # A frame is a view of the mapped file.
            return Samples(file.read_frame(number).reshape(frame)[box[-4:]].copy())

        with path.open("rb") as handle, nd2.ND2File(handle) as file:
            return gathered(plane, box[:-4])

    return Stored(
        axes=axes,
        shape=(*loops.values(), *frame),
        dtype=dtype,
        read=read,
        grain=(*[1] * len(loops), *frame),
        position=choose_position([("", sizes.get("P", 1))], options.series)[1],
        band_names=[each.channel.name for each in channels or ()],
        lengths={
            axis: (size, MICROMETRE)
            for axis, size, known in zip("XYZ", voxel, calibrated, strict=True)
            if known
        },
    )
