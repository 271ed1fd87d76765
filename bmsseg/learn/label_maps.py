"""Labels as people make them, by numbers, by colours or as a mask, brought to one form."""

from pathlib import Path
from typing import Any

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import frames_of
from bmsseg.base.validation import real_array
from bmsseg.io.catalogue import format_of
from bmsseg.io.messages import printable
from bmsseg.io.read import read_image
from bmsseg.regions.pieces import find_pieces, find_runs
from bmsseg.regions.tallies import local_numbers

_WHITE = 2**24 - 1
_FEW_SINGLE_PIXELS = 50
_OF_THE_RIM = 0.75  # a background holds this much of an image's outermost pixels


def label_frames(labels: Any, name: str) -> list[np.ndarray]:
    """Each frame of an array, `Picture` or `Segmentation`, numbered from 1 without gaps."""
    if not isinstance(labels, Picture):
        pixels = np.ma.filled(getattr(labels, "labels", labels), 0)
        labels = Picture(pixels=real_array(name, pixels), bare=True)
    return [_numbered(frame, name) for frame in frames_of(labels)]


def read_labels(path: Path) -> list[np.ndarray]:
    picture, name = read_image(path, as_stored=True), printable(path)
    if format_of(path).name == "JPEG":
        raise ValueError(f"{name} is a JPEG, which blurs labels: export them as PNG or TIFF")
    frames = label_frames(picture, name)
    for frame in frames:
        areas = find_pieces(find_runs(_as_volume(frame))).areas[1:]
        if np.count_nonzero(areas == 1) > max(len(areas) / 2, _FEW_SINGLE_PIXELS):
            raise ValueError(
                f"{name} is mostly single pixels, like a picture or smoothed labels: give each "
                "object one value, and export without anti-aliasing"
            )
    return frames


def on_background_0(truth: np.ndarray, name: str) -> np.ndarray:
    """Some programs give the background another value: ilastik 2, and ImageJ's masks 255."""
    rim = np.concatenate([np.take(truth, [0, -1], axis).ravel() for axis in (-2, -1)])
    around = int(np.bincount(rim).argmax())
    if not around or (rim == around).mean() < _OF_THE_RIM:
        return truth
    there = truth == around
    if there.mean() < 0.5 or there.all():
        return truth
    others = truth[~there]
    if others.min() == others.max() and (pieces := _pieces(~there)).max() > 1:
        warn(f"in {name}, the value that surrounds the others is taken as the background")
        return pieces
    warn(
        f"in {name}, one object surrounds the others: if that is the background, set it to 0, or "
        "it counts as an object"
    )
    return truth


def _pieces(labels: np.ndarray) -> np.ndarray:
    runs = find_runs(_as_volume(labels.astype(np.int32, copy=False)))
    return find_pieces(runs).of_runs.take(runs.raster).view(np.int32).reshape(labels.shape)


def _numbered(frame: Picture, name: str) -> np.ndarray:
    values, coloured = frame.pixels, False
    if frame.bare:
        banded = values.ndim == 3 and values.shape[-1] in (1, 3, 4)
    else:
        banded = frame.channel_axis is not None
    if not values.size or values.ndim - banded not in (2, 3):
        raise ValueError(f"{name} must be an image or a volume, not of shape {values.shape}")
    if banded:
        values, coloured = _one_band(values, name)
    if frame.mask is not None:
        values = np.where(frame.mask, values, 0)
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), 0, values)
    if values.min() < 0 or (values.dtype.kind == "f" and not _whole(values)):
        raise ValueError(
            f"{name} must hold whole numbers from 0, one for each object: set the background to "
            "0, and threshold any probabilities"
        )
    present, numbers = local_numbers(values)
    ranks = np.argsort(np.argsort(present)) + (present.min() > 0)
    numbers = ranks.astype(np.int32).take(numbers)
    # There are fewer colours than objects.
    return _pieces(numbers) if coloured or numbers.max() == 1 else numbers


def _whole(values: np.ndarray) -> bool:
    return bool(values.max() < 2.0**63) and np.array_equal(values, values.round())


def _one_band(values: np.ndarray, name: str) -> tuple[np.ndarray, bool]:
    """And whether that stands for colours. The background is black, or else white."""
    if values.shape[-1] == 4:
        values = values[..., :3] * (values[..., 3:] > 0)
    if (values == values[..., :1]).all():
        return values[..., 0], False
    if values.shape[-1] != 3 or not 0 <= values.min() <= values.max() <= 255:
        raise ValueError(
            f"{name} has {values.shape[-1]} bands of {values.dtype}: labels are one band, or "
            "8-bit colours"
        )
    scale = 255 if values.dtype.kind == "f" and values.max() <= 1 else 1
    codes = np.rint(values * scale).astype(np.int32) @ np.array([2**16, 2**8, 1], np.int32)
    return np.where(codes == _WHITE, 0, codes) if codes.all() else codes, True


def _as_volume(labels: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(labels.reshape(-1, *labels.shape[-2:])).view(np.uint32)
