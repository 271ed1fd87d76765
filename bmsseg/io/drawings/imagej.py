"""ImageJ's ROIs: one `.roi` file, or the zip that the ROI Manager saves."""

import re
from itertools import pairwise
from pathlib import Path
from zipfile import ZipFile, is_zipfile

import numpy as np
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

from bmsseg.base.errors import UnreadableError
from bmsseg.image.drawing import Drawing, Polygon, Shape
from bmsseg.io.drawings import shapes

_LARGEST = 2**30  # bytes, unpacked
_CLOSED = ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED
_POINTS_OF_A_STEP = {0: 1, 1: 1, 2: 2, 3: 3, 4: 0}  # move, line, two kinds of curve, close
_CURVE_STEPS = 16  # straight lines that stand for each curve
# ImageJ gives a pixel whose centre is on an outline to the shape on its left.
_NUDGE = 1e-4, 1e-7
_OVERLAP, _SPLINE_POINTS = 7, (100, 2**17)  # the fewest points are ImageJ's; the most bound memory


def read(path: Path) -> Drawing:
    contents = _unzipped(path) if is_zipfile(path) else [path.read_bytes()]
    rois = map(ImagejRoi.frombytes, contents)
    return Drawing("", shapes.with_an_area(map(_shape, rois)), "stored")


def _unzipped(path: Path) -> list[bytes]:
    with ZipFile(path) as archive:
        members = [
            member
            for member in archive.infolist()
            if member.filename.lower().endswith(".roi") and "__MACOSX" not in member.filename
        ]
        if (archive.namelist() and not members) or sum(m.file_size for m in members) > _LARGEST:
            raise UnreadableError("it is a zip file, but not of ImageJ's ROIs; unpack it")
        return list(map(archive.read, members))


def _shape(roi: ImagejRoi) -> Shape:
    rings = [ring + _NUDGE for ring in _rings(roi)]
    plane, frame, page = (
        at - 1 if at else None for at in (roi.z_position, roi.t_position, roi.position)
    )
    if plane is not None or frame is not None:
        page = None
    number = shapes.number_in(re.sub(r"-t\d+$", "", roi.name))  # a track's ROI names its frame
    return Shape([rings] if rings else [], number, plane, frame, page)


def _rings(roi: ImagejRoi) -> Polygon:
    if roi.multi_coordinates is not None:
        return _of_a_path(roi.multi_coordinates.tolist())
    if roi.roitype in _CLOSED:
        ring = shapes.ring_of(roi.coordinates())
        return [_spline(ring) if roi.options & ROI_OPTIONS.SPLINE_FIT and len(ring) > 2 else ring]
    box: tuple[float, ...] = roi.left, roi.top, roi.right, roi.bottom
    if roi.roitype == ROI_TYPE.OVAL:
        return [shapes.ellipse(*box)]
    if roi.roitype != ROI_TYPE.RECT or roi.subtype:  # text and pictures are rectangles too
        return []
    radii = np.minimum(roi.rounded_rect_arc_size, np.subtract(box[2:], box[:2])) / 2
    if not radii.all():
        return [shapes.rectangle(*box)]
    corners = shapes.ellipse(*-radii, *radii)
    return [corners + np.where(corners > 0, box[2:] - radii, box[:2] + radii)]


def _spline(knots: np.ndarray) -> np.ndarray:
    """The file holds only the knots, through which ImageJ fits a centripetal cubic spline."""
    from scipy.interpolate import CubicSpline

    sides = np.hypot(*(np.roll(knots, -1, 0) - knots).T)
    steps, count = np.maximum(np.sqrt(sides), 1e-3), len(knots)
    # It closes the curve by going on for some knots beyond each end.
    more = min(_OVERLAP, count)
    around = np.arange(-more, count + more + 1) % count
    places = np.append(0, np.cumsum(steps[around[:-1]]))
    curve = CubicSpline(places - places[more], knots[around], bc_type="natural")
    return curve(np.linspace(0, steps.sum(), int(np.clip(sides.sum() / 2, *_SPLINE_POINTS))))


def _of_a_path(path: list[float]) -> Polygon:
    """A composite's. roifile gives up at the curves that an oval leaves in one."""
    rings: list[list[np.ndarray]] = []
    at, shares = 0, np.linspace(0, 1, _CURVE_STEPS + 1)[1:, None]
    while at < len(path):
        count = _POINTS_OF_A_STEP[int(path[at])]
        points = list(np.reshape(path[at + 1 : at + 1 + 2 * count], (count, 1, 2)))
        if path[at] == 0:
            rings.append([])
        points = [rings[-1][-1][-1:], *points] if count > 1 else points
        while points[1:]:  # De Casteljau's algorithm
            points = [a + (b - a) * shares for a, b in pairwise(points)]
        rings[-1] += points
        at += 1 + 2 * count
    return [shapes.ring_of(np.concatenate(ring)) for ring in rings]
