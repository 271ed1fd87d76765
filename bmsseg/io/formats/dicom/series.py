"""Which files of a folder make up one volume, and where its slices lie."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.errors import UnreadableError, require
from bmsseg.image.place import VoxelSpace
from bmsseg.io.messages import notice

_SAME_PLACE = 1e-3  # millimetres
_UNEVEN = 0.05  # as a share of the usual step
_SCANNER = 1  # NIfTI's code for a scanner's own coordinates
_LEAST_TILT = 0.1  # degrees
_LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])


class Slice(NamedTuple):
    path: Path
    header: Any
    frame: int = 0  # within its file

    def get(self, group: str, keyword: str, default: Any = None) -> Any:
        """An attribute, which an enhanced file keeps in a functional group."""
        own = self.header.get("PerFrameFunctionalGroupsSequence") or []
        shared = self.header.get("SharedFunctionalGroupsSequence") or []
        groups = [*own[self.frame : self.frame + 1], *shared]
        holders = [item for each in groups for item in each.get(f"{group}Sequence") or []]
        values = (holder.get(keyword) for holder in [*holders, self.header])
        return next((value for value in values if value is not None and value != ""), default)

    @property
    def position(self) -> np.ndarray | None:
        corner = self.get("PlanePosition", "ImagePositionPatient")
        offsets = self.header.get("GridFrameOffsetVector")  # how a dose grid places its frames
        if corner is None or self.directions is None:
            return None
        along = float(offsets[self.frame] - offsets[0]) if np.ndim(offsets) else 0.0
        return np.array(corner, float) + along * np.cross(*self.directions)

    @property
    def directions(self) -> np.ndarray | None:
        """Along a row, and down a column."""
        cosines = self.get("PlaneOrientation", "ImageOrientationPatient")
        return None if cosines is None else np.array(cosines, float).reshape(2, 3)

    @property
    def pixel_size(self) -> list[float] | None:
        """Between rows, and between columns."""
        sizes = self.get("PixelMeasures", "PixelSpacing", self.header.get("ImagerPixelSpacing"))
        return [float(size) for size in sizes] if sizes else None


class _Volume(NamedTuple):
    slices: list[Slice]  # by time, then along the normal
    frames: int
    step: float | None  # between planes
    voxels: VoxelSpace | None


@contextmanager
def pydicom() -> Iterator[Any]:
    """Its warnings about odd values would quote them, and those may be the patient's."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield require("pydicom", extra="medical", purpose="DICOM")


def frames_in(first: Slice) -> list[Slice]:
    count = int(first.header.get("NumberOfFrames") or 1)
    if count > first.path.stat().st_size:
        raise UnreadableError("the file is damaged: it claims more frames than it has bytes")
    return [first._replace(frame=frame) for frame in range(count)]


def group_series(paths: Iterable[Path]) -> tuple[list[list[Slice]], list[Path]]:
    """The first slice of each file, by series; and the files that hold no image."""
    groups, others = defaultdict(list), []
    with pydicom() as library:
        for path in paths:
            try:
                first = Slice(path, library.dcmread(path, stop_before_pixels=True, force=True))
                groups[_series_key(first)].append(first)
            except Exception:  # on damaged data, a parser raises anything
                others.append(path)
    return list(groups.values()), others


def _series_key(first: Slice) -> tuple[Any, ...]:
    """Slices of one series, size and tilt go together. A file with no position stands alone."""
    size = first.header.Rows, first.header.Columns
    if first.position is None or len(frames_in(first)) > 1:
        return (first.path,)
    tilt = np.round(np.asarray(first.directions), 2).ravel().tolist()
    return first.header.get("SeriesInstanceUID"), *size, *tilt


def stack_up(slices: list[Slice]) -> _Volume:
    """Order slices by position. Where each position recurs equally often, that is time."""
    first, placed = slices[0], [each.position for each in slices]
    directions = first.directions
    if directions is None or any(position is None for position in placed):
        return _Volume(slices, len(slices), None, None)
    normal, corners = np.cross(*directions), np.array(placed)
    heights = corners @ normal
    order = np.argsort(heights, stable=True)
    planes = np.split(order, np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1)
    if len({len(plane) for plane in planes}) > 1:
        raise UnreadableError(
            "some of its slices share a position and others do not; remove the copies, or put "
            "each acquisition in a folder of its own"
        )
    grid = np.array([sorted(plane, key=lambda i: _moment(slices[i])) for plane in planes]).T
    corners = corners[grid[0]]
    thickness = float(first.get("PixelMeasures", "SliceThickness") or 1)
    onward = (corners[-1] - corners[0]) / (len(planes) - 1) if planes[1:] else normal * thickness
    step, gaps = float(onward @ normal), np.diff(corners @ normal)
    if uneven := gaps.size and np.ptp(gaps) > _UNEVEN * step:
        notice(
            f"its slices lie from {gaps.min():.3g} to {gaps.max():.3g} mm apart, as if some were "
            "missing, so its voxels have no one size, and sizes are counted in voxels"
        )
    height, width = first.pixel_size or (1, 1)
    true, square = np.eye(4), np.eye(4)
    true[:3] = square[:3] = np.c_[directions[0] * width, directions[1] * height, onward, corners[0]]
    # A qform cannot hold a shear. ITK stacks tilted slices squarely, and so does this one.
    square[:3, 2] = normal * np.linalg.norm(onward)
    tilt = np.degrees(np.arctan2(np.linalg.norm(np.cross(onward, normal)), step))
    if tilt > _LEAST_TILT:
        notice(
            f"its slices are tilted by {tilt:.1f}° (gantry tilt). Volumes are right, but shapes "
            "and positions are those of a sheared stack; the labels' sform keeps the tilt"
        )
    voxels = VoxelSpace(_LPS_TO_RAS @ square, _SCANNER, _LPS_TO_RAS @ true, _SCANNER)
    return _Volume(
        [slices[i] for i in grid.flat], len(grid), None if uneven else round(step, 6), voxels
    )


def _moment(each: Slice) -> tuple[float, ...]:
    keywords = ("TemporalPositionIdentifier", "TriggerTime", "AcquisitionNumber", "InstanceNumber")
    return (*(float(each.header.get(keyword) or 0) for keyword in keywords), each.frame)
