"""Nikon ND2, through the nd2 package."""

from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg.base.errors import require
from bmsseg.base.geometry import Box
from bmsseg.base.units import MICROMETRE
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Samples, Stored, choose_position, gathered

_IN_A_FRAME = "CYXS"


def open_file(path: Path, options: ReadOptions) -> Stored:
    nd2 = require("nd2", extra="bio", purpose="ND2")
    with path.open("rb") as handle, nd2.ND2File(handle) as file:
        sizes, dtype, voxel = dict(file.sizes), file.dtype, file.voxel_size()
        channels, times = file.metadata.channels, _times(file)
        interval = _interval(file, times)
    calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
    loops = {axis: size for axis, size in sizes.items() if axis not in _IN_A_FRAME}
    frame = [sizes.get(axis, 1) for axis in _IN_A_FRAME]
    axes = "".join(axis if axis in "TZP" else "Q" for axis in loops) + _IN_A_FRAME

    def read(box: Box) -> Samples:
        def plane(place: tuple[int, ...]) -> Samples:
            number = int(np.ravel_multi_index(place, tuple(loops.values()))) if loops else 0
            # A frame is a view of the mapped file, and a colour camera's has blue first.
            return Samples(file.read_frame(number).reshape(frame)[..., ::-1][box[-4:]].copy())

        with path.open("rb") as handle, nd2.ND2File(handle) as file:
            return gathered(plane, box[:-4])

    return Stored(
        axes=axes,
        shape=(*loops.values(), *frame),
        dtype=dtype,
        read=read,
        chunks=(*[1] * len(loops), *frame),
        position=choose_position([("", sizes.get("P", 1))], options.series)[1],
        times=[time / 1000 for time in times],
        band_names=[each.channel.name for each in channels or ()],
        lengths={
            axis: (size, MICROMETRE)
            for axis, size, known in zip("XYZ", voxel, calibrated, strict=True)
            if known
        }
        | {"T": (interval, "ms")},
    )


def _times(file: Any) -> list[float]:
    """Of the frames, in milliseconds."""
    loops = [size for axis, size in file.sizes.items() if axis not in _IN_A_FRAME]
    if (count := file.sizes.get("T", 1)) > 1:
        stride = prod(loops[list(file.sizes).index("T") + 1 :])
        numbers = range(0, count * stride, stride)
        with suppress(AttributeError, LookupError, TypeError, ValueError):  # older files have none
            return [float(file.frame_metadata(n).channels[0].time.relativeTimeMs) for n in numbers]
    return []


def _interval(file: Any, times: list[float]) -> float:
    """The mean that was measured, in milliseconds; or else the one that was asked for."""
    if (count := file.sizes.get("T", 1)) < 2:
        return 0
    if times and times[-1] > times[0]:
        return (times[-1] - times[0]) / (count - 1)
    periods = (getattr(loop.parameters, "periodMs", 0) for loop in file.experiment)
    return next(filter(None, periods), 0)
