"""Zeiss CZI, through Zeiss's own pylibCZIrw, which also stitches mosaics."""

import re
import sys
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from bmsseg.base.errors import require
from bmsseg.base.geometry import Box, shape_of
from bmsseg.base.units import MICROMETRE, Length
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Samples, Stored, choose_position, gathered

_AXES = "TCZ"  # any other, such as a view or a phase, counts as a position
_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_COLOUR_TYPES = {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_CHANNELS = ".//Information/Image/Dimensions/Channels/Channel"
_TIMES = ".//Information/Image/Dimensions/T/Positions"
_SET_UP = ".//TimeSeriesSetup/Interval/TimeSpan"
_CHUNK_SIDE = 1024  # about a mosaic's tile


def open_file(path: Path, options: ReadOptions) -> Stored:
    # There is no wheel for later versions yet.
    purpose = "CZI" if sys.version_info < (3, 14) else "CZI, on Python 3.13 or earlier,"
    czi = require("pylibCZIrw.czi", extra="bio", purpose=purpose)
    with czi.open_czi(str(path)) as file:
        bounds = {a: ends for a, ends in file.total_bounding_box.items() if a not in "YX"}
        scenes = file.scenes_bounding_rectangle_no_pyramid or {
            None: file.total_bounding_rectangle_no_pyramid
        }
        kinds = set(file.pixel_types.values())
        metadata = ElementTree.fromstring(file.raw_metadata or "<a/>")
    sizes = {axis: stop - start for axis, (start, stop) in bounds.items()}
    positions = int(np.prod([size for axis, size in sizes.items() if axis not in _AXES]))
    index, position = choose_position([("", positions)] * len(scenes), options.series)
    scene, (left, top, width, height) = list(scenes.items())[index]
    dtype = np.result_type(*((_TYPES | _COLOUR_TYPES)[kind] for kind in kinds))
    samples = 3 if kinds & set(_COLOUR_TYPES) else 1

    def read(box: Box) -> Samples:
        rows, columns = box[-3:-1]
        region = left + columns.start, top + rows.start, *shape_of((columns, rows))

        def plane(place: tuple[int, ...]) -> Samples:
            at = {axis: bounds[axis][0] + i for axis, i in zip(bounds, place, strict=True)}
            rgb = file.read(roi=region, plane=at, scene=scene)[..., ::-1]
            values = np.broadcast_to(rgb, (*rgb.shape[:2], samples)).astype(dtype)
            if rgb.any(-1).all():
                return Samples(values)
            # Where nothing was scanned, the library paints the background that it is given.
            again = file.read(roi=region, plane=at, scene=scene, background_pixel=(1.0, 1.0, 1.0))
            return Samples(values, (rgb != 0).any(-1, keepdims=True) | (again[..., :1] == 0))

        file: Any
        with czi.open_czi(str(path)) as file:
            values, valid, _ = gathered(plane, box[:-3])
        if valid is not None and "C" in sizes:  # a channel may have been taken in one plane only
            valid = np.any(valid, list(sizes).index("C"), keepdims=True)
        return Samples(values, valid)

    return Stored(
        axes="".join(axis if axis in _AXES else "P" for axis in sizes) + "YXS",
        shape=(*sizes.values(), height, width, samples),
        dtype=dtype,
        read=read,
        chunks=(*[1] * len(sizes), _CHUNK_SIDE, _CHUNK_SIDE, samples),
        position=position,
        masked=True,
        lengths=_lengths(metadata) | {"T": _interval(metadata)},
        times=_times(metadata),
        band_names=list(map(_name, metadata.iterfind(_CHANNELS))),
    )


def _name(channel: ElementTree.Element) -> str:
    """A confocal names a channel after its detector, and gives the dye apart."""
    name, dye = channel.get("Name", ""), channel.findtext("Fluor")
    return dye if dye and (not name or re.match(r"Ch[\dA-Z]", name)) else name


def _times(metadata: ElementTree.Element) -> list[float]:
    return list(map(float, metadata.findtext(f"{_TIMES}/List/Offsets", "").split()))


def _interval(metadata: ElementTree.Element) -> Length:
    """From the frames' times, or else from how the experiment was set up."""
    if (times := _times(metadata))[1:]:
        return (times[-1] - times[0]) / (len(times) - 1), "s"
    if step := float(metadata.findtext(f"{_TIMES}/Interval/Increment") or 0):
        return step, "s"
    unit = metadata.findtext(f"{_SET_UP}/DefaultUnitFormat", "s")
    return float(metadata.findtext(f"{_SET_UP}/Value") or 0), unit


def _lengths(metadata: ElementTree.Element) -> dict[str, Length]:
    distances = metadata.iterfind(".//Scaling/Items/Distance")
    return {
        each.get("Id", ""): (float(each.findtext("Value") or 0) * 1e6, MICROMETRE)
        for each in distances
    }
