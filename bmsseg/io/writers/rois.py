"""Writing regions as a zip of ImageJ's ROI files, which Fiji's ROI Manager opens."""

import struct
from collections.abc import Iterable, Mapping
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.image.place import UPRIGHT, Place
from bmsseg.vector.tracing import TracedRegions

_VERSION, _COMPOSITE, _TRACED = 228, 1, 8
# Up to the number of points; the floats of a composite's path; the position in a plain stack; and
# the place of the second header.
_HEADER = struct.Struct(">4sHBx5H18xI16x2I")
_SECOND_HEADER = struct.Struct(">4x5I40x")  # channel, slice, frame; the name's place and length
_MOST_POINTS = 2**16 - 1
_MOVE, _LINE, _CLOSE = 0, 1, 4


def write_rois(
    path: Path,
    batches: Iterable[TracedRegions],
    columns: Mapping[str, np.ndarray],
    place: Place,
    shape: tuple[int, ...],
) -> None:
    """For the input as ImageJ opens it. `shape` is the labels'.

    Each is named by its label, and by its frame too where labels repeat. One with holes or several
    pieces is a composite.
    """
    if place.orientation != UPRIGHT:
        warn(
            "the ROIs fit the input as ImageJ shows it, without its EXIF orientation; the labels "
            "and the overlay are upright"
        )
    labels, frames = columns["label"], columns.get("frame")
    digits = len(str(labels.max(initial=0)))
    repeats = len(np.unique(labels)) < len(labels)
    with ZipFile(path, "w") as archive:
        for batch in batches:
            points = np.rint(place.as_stored(batch.outlines.points, shape)).astype(np.int64)
            for row, polygons in batch.regions(points):
                name, frame = f"{labels[row]:0{digits}}", 0 if frames is None else frames[row] + 1
                if repeats:
                    name += f"-t{frame}"
                # ImageJ heeds C, Z and T only on a hyperstack, and the plain position only without.
                along = place.frame_axis if place.frame_axis.isupper() else ""
                position = [frame if along == axis else 0 for axis in ("", "C", "Z", "T")]
                roi = _roi([ring for polygon in polygons for ring in polygon], name, position)
                archive.writestr(ZipInfo(f"{name}.roi"), roi, ZIP_DEFLATED)


def _roi(rings: list[np.ndarray], name: str, position: list[int]) -> bytes:
    points = np.concatenate(rings)
    (left, top), (right, bottom) = points.min(0), points.max(0)
    if len(rings) == 1 and len(points) <= _MOST_POINTS:
        kind, count, floats = _TRACED, len(points), 0
        body = (points - (left, top)).T.astype(">u2").tobytes()
    else:
        body = b"".join(map(_path, rings))
        kind, count, floats = _COMPOSITE, 0, len(body) // 4
    second = _HEADER.size + len(body)
    box = top, left, bottom, right
    header = _HEADER.pack(b"Iout", _VERSION, kind, *box, count, floats, position[0], second)
    more = _SECOND_HEADER.pack(*position[1:], second + _SECOND_HEADER.size, len(name))
    return header + body + more + name.encode("utf-16-be")


def _path(ring: np.ndarray) -> bytes:
    steps = np.column_stack([np.full(len(ring), _LINE), ring])
    steps[0, 0] = _MOVE
    return np.append(steps, _CLOSE).astype(">f4").tobytes()
