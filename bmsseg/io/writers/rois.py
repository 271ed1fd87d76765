"""Writing regions as a zip of ImageJ's ROI files, which Fiji's ROI Manager opens."""

import struct
from collections.abc import Iterable, Mapping
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np

from bmsseg.vector.traced import TracedRegions

_VERSION, _COMPOSITE, _TRACED = 228, 1, 8
# Up to the number of points; the floats of a composite's path; the place of the second header.
_HEADER = struct.Struct(">4sHBx5H18xI20xI")
_SECOND_HEADER = struct.Struct(">4x5I40x")  # channel, slice, frame; the name's place and length
_MOST_POINTS = 2**16 - 1
_MOVE, _LINE, _CLOSE = 0, 1, 4


def write_rois(
    path: Path, batches: Iterable[TracedRegions], columns: Mapping[str, np.ndarray]
) -> None:
    """Each is named by its label. One with holes or several pieces is a composite."""
    labels, frames = columns["label"], columns.get("frame")
    digits = len(str(labels.max(initial=0)))
    with ZipFile(path, "w") as archive:
        for batch in batches:
            for row, polygons in batch.regions(batch.outlines.points):
                name, frame = f"{labels[row]:0{digits}}", 0 if frames is None else frames[row] + 1
                roi = _roi([ring for polygon in polygons for ring in polygon], name, frame)
                archive.writestr(ZipInfo(f"{name}.roi"), roi, ZIP_DEFLATED)


def _roi(rings: list[np.ndarray], name: str, frame: int) -> bytes:
    points = np.concatenate(rings)
    (left, top), (right, bottom) = points.min(0), points.max(0)
    if len(rings) == 1 and len(points) <= _MOST_POINTS:
        kind, count, floats = _TRACED, len(points), 0
        body = (points - (left, top)).T.astype(">u2").tobytes()
    else:
        body = b"".join(map(_path, rings))
        kind, count, floats = _COMPOSITE, 0, len(body) // 4
    second = _HEADER.size + len(body)
    header = _HEADER.pack(b"Iout", _VERSION, kind, top, left, bottom, right, count, floats, second)
    more = _SECOND_HEADER.pack(0, 0, frame, second + _SECOND_HEADER.size, len(name))
    return header + body + more + name.encode("utf-16-be")


def _path(ring: np.ndarray) -> bytes:
    steps = np.column_stack([np.full(len(ring), _LINE), ring])
    steps[0, 0] = _MOVE
    return np.append(steps, _CLOSE).astype(">f4").tobytes()
