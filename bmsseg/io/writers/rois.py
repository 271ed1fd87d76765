"""Writing regions as a zip of ImageJ's ROI files, which Fiji's ROI Manager opens."""

import struct
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.image.place import UPRIGHT, Place
from bmsseg.vector.tracing import TracedRegions

_VERSION, _COMPOSITE, _TRACED = 228, 1, 8
# Up to the number of points; the floats of a composite's path; the position in a plain stack; and
# the place of the second header.
_HEADER = struct.Struct(">4sHBx5H18xI16x2I")
_SECOND_HEADER = struct.Struct(">4x5I40x")  # channel, slice, frame; the name's place and length
_WORTH_PACKING = 4096  # bytes; to set up zlib takes longer than all else for a smaller ROI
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
            for row, box, rings in _boxed(batch, place, shape):
                name, frame = f"{labels[row]:0{digits}}", 0 if frames is None else frames[row] + 1
                if repeats:
                    name += f"-t{frame}"
                # ImageJ heeds C, Z and T only on a hyperstack, and the plain position only without.
                along = place.frame_axis if place.frame_axis.isupper() else ""
                position = [frame if along == axis else 0 for axis in ("", "C", "Z", "T")]
                roi = _roi(rings, box, name, position)
                archive.writestr(
                    ZipInfo(f"{name}.roi"),
                    roi,
                    ZIP_DEFLATED if len(roi) > _WORTH_PACKING else ZIP_STORED,
                )


def _boxed(
    batch: TracedRegions, place: Place, shape: tuple[int, ...]
) -> Iterator[tuple[int, list[int], list[np.ndarray]]]:
    """Each row with its top, left, bottom and right, and with its rings from that corner."""
    outlines, firsts = batch.outlines, np.flatnonzero(np.diff(batch.rows, prepend=-1))
    x, y = np.rint(place.as_stored(outlines.points, shape).T).astype(np.int32, "C")
    starts = outlines.first_points[outlines.first_rings[firsts]]
    boxes = np.array(
        [end.reduceat(along, starts) for end in (np.minimum, np.maximum) for along in (y, x)]
    )
    lengths = np.diff(starts, append=len(x))
    points = np.array([x - boxes[1].repeat(lengths), y - boxes[0].repeat(lengths)], ">u2").T
    for (row, polygons), box in zip(batch.regions(points), boxes.T.tolist(), strict=True):
        yield row, box, [ring for polygon in polygons for ring in polygon]


def _roi(rings: list[np.ndarray], box: list[int], name: str, position: list[int]) -> bytes:
    if len(rings) == 1 and len(rings[0]) <= _MOST_POINTS:
        kind, count, floats, body = _TRACED, len(rings[0]), 0, rings[0].T.tobytes()
    else:
        body = b"".join(_path(np.add(ring, box[1::-1])) for ring in rings)
        kind, count, floats = _COMPOSITE, 0, len(body) // 4
    second = _HEADER.size + len(body)
    header = _HEADER.pack(b"Iout", _VERSION, kind, *box, count, floats, position[0], second)
    more = _SECOND_HEADER.pack(*position[1:], second + _SECOND_HEADER.size, len(name))
    return header + body + more + name.encode("utf-16-be")


def _path(ring: np.ndarray) -> bytes:
    steps = np.column_stack([np.full(len(ring), _LINE), ring])
    steps[0, 0] = _MOVE
    return np.append(steps, _CLOSE).astype(">f4").tobytes()
