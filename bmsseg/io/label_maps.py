"""Labels as people make them, by numbers, colours, masks or outlines, brought to one form."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.errors import counted, warn
from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import stacked, stand_in
from bmsseg.base.validation import real_array
from bmsseg.blocks.labels import running_on
from bmsseg.inputs.laying import laying_of
from bmsseg.io.catalogue import format_of
from bmsseg.io.drawings.opening import read_drawing, reader_of
from bmsseg.io.object_masks import is_plain_folder, read_object_masks
from bmsseg.io.opening import open_image
from bmsseg.io.read import load
from bmsseg.io.read_options import ReadOptions
from bmsseg.regions.pieces import find_pieces, find_runs
from bmsseg.regions.tallies import ranked

_HIGHEST = np.iinfo(np.int32).max - 1
_WHITE = 2**24 - 1
_FEW_SINGLE_PIXELS = 50
_OF_THE_RIM = 0.75  # a background holds this much of an image's outermost pixels


class LabelMaps(NamedTuple):
    frames: list[np.ndarray]  # int32, each numbered from 1 without gaps
    numbers: list[np.ndarray]  # for each frame, what the user calls its labels
    header: Picture  # of all frames, without bands


def label_maps(
    labels: Any, name: str, image: Picture | None = None, reading: ReadOptions | None = None
) -> LabelMaps:
    """Of an array, a `Picture`, a `Segmentation` or a path.

    `image` is the header, without bands, of what they are for. Outlines need it.
    """
    if isinstance(labels, str | PathLike):
        return _read(Path(labels), name, image, reading or ReadOptions())
    if not isinstance(labels, Picture):
        pixels = np.ma.filled(getattr(labels, "labels", labels), 0)
        labels = Picture(pixels=real_array(name, pixels), bare=True)
    return _numbered(labels, name, image)


def _read(path: Path, name: str, image: Picture | None, reading: ReadOptions) -> LabelMaps:
    if is_plain_folder(path):
        return _numbered(read_object_masks(path), name, image, one_each=True)
    if reader_of(path):
        drawing = read_drawing(path)
        if not (image or drawing.size):
            raise ValueError(f"{name} holds outlines, and not their image's size: give the image")
        image = image or Picture(pixels=stand_in(drawing.size or (), np.int32))
        pixels = drawing.on(image).labels(image.pixels.shape, image.time_axis == 0)
        return _numbered(replace(image, pixels=pixels), name, None, one_each=True)
    picture = load(open_image(path, replace(reading, as_stored=True)), path, reading.max_pixels)
    if format_of(path).name == "JPEG":
        raise ValueError(f"{name} is a JPEG, which blurs labels: export them as PNG or TIFF")
    maps = _numbered(picture, name, image)
    for frame in maps.frames:
        areas = find_pieces(find_runs(_as_volume(frame))).areas[1:]
        if np.count_nonzero(areas == 1) > max(len(areas) / 2, _FEW_SINGLE_PIXELS):
            raise ValueError(
                f"{name} is mostly single pixels, like a picture or smoothed labels: give each "
                "object one value, and export without anti-aliasing"
            )
    return maps


def check_size(maps: LabelMaps, image: Picture, names: tuple[str, str]) -> None:
    """`names` are those of the image and of the labels."""
    if maps.header.pixels.shape != image.pixels.shape:
        ours, theirs = (" × ".join(map(str, each.pixels.shape)) for each in (image, maps.header))
        raise ValueError(
            f"{names[0]} is {ours} pixels, but {names[1]} is {theirs}: labels must have their "
            "image's size"
        )


def with_evident_background(maps: LabelMaps, name: str, *, must_have: bool = False) -> LabelMaps:
    """Some programs give the background another value: ilastik 2, and ImageJ's masks 255."""
    frames = [_on_background_0(frame, name, must_have) for frame in maps.frames]
    if all(new is old for new, old in zip(frames, maps.frames, strict=True)):
        return maps
    return LabelMaps(frames, _counted_on(frames), maps.header)


def _on_background_0(labels: np.ndarray, name: str, must_have: bool) -> np.ndarray:
    rim = np.concatenate([np.take(labels, [0, -1], axis).ravel() for axis in (-2, -1)])
    around = int(np.bincount(rim).argmax())
    if not around or (rim == around).mean() < _OF_THE_RIM:
        return labels
    there = labels == around
    if there.mean() < 0.5 or there.all():
        return labels
    others = labels[~there]
    if others.min() == others.max() and (pieces := _pieces(~there)).max() > 1:
        warn(f"in {name}, the value that surrounds the others is taken as the background")
        return pieces
    if must_have or others.min() == others.max():
        warn(
            f"in {name}, one object surrounds the others: if that is the background, set it to 0, "
            "or it counts as an object"
        )
    return labels


def _counted_on(frames: list[np.ndarray]) -> list[np.ndarray]:
    return running_on([int(frame.max()) for frame in frames])


def _pieces(labels: np.ndarray) -> np.ndarray:
    runs = find_runs(_as_volume(labels.astype(np.int32, copy=False)))
    return find_pieces(runs).of_runs.take(runs.raster).view(np.int32).reshape(labels.shape)


def _numbered(
    picture: Picture, name: str, image: Picture | None, *, one_each: bool = False
) -> LabelMaps:
    """With `one_each`, even a lone value is known to be one object, and no mask."""
    picture, coloured = _as_numbers(picture, name, image)
    if image and (laying := laying_of(picture, image)):
        laid = laying.whole(picture, image.pixels.shape)
        if lost := len(np.setdiff1d(picture.pixels[picture.pixels > 0], laid.pixels)):
            warn(f"laid on the image by its place, {name} leaves out {counted(lost, 'label')}")
        picture = replace(image, pixels=laid.pixels, time_axis=laid.time_axis)
    if image and image.pixels.shape == picture.pixels.shape:  # its file may not say what is time
        picture = replace(picture, time_axis=image.time_axis)
    frames, numbers = [], []
    for values in [picture.pixels] if picture.time_axis is None else picture.pixels:
        present, frame = ranked(values)
        numbers.append(present)
        frames.append(frame)
    used = np.unique(np.concatenate(numbers))
    header = replace(picture, pixels=stand_in(picture.pixels.shape, np.int32))
    if coloured or (len(used) == 2 and not one_each):  # there are fewer values than objects
        pieces = list(map(_pieces, frames))
        if coloured or used[1] >= 255 or stacked(pieces).max() > 1:
            return LabelMaps(pieces, _counted_on(pieces), header)
    if used[-1] > _HIGHEST:
        warn(f"{name} has numbers over {_HIGHEST:,}, so its objects are numbered anew, in order")
        numbers = [used.searchsorted(own) for own in numbers]
    return LabelMaps(frames, [own.astype(np.int32) for own in numbers], header)


def _as_numbers(picture: Picture, name: str, image: Picture | None) -> tuple[Picture, bool]:
    """One whole number for each pixel, and whether those stand for colours."""
    values, coloured = picture.pixels, False
    if picture.bare:
        fits = image is not None and image.pixels.shape == values.shape
        banded = values.ndim == 3 and values.shape[-1] in (1, 3, 4) and not fits
    else:
        banded = picture.channel_axis is not None
    timed = picture.time_axis == 0 or (values.ndim - banded == 4 and picture.bare)
    if not values.size or values.ndim - banded - timed not in (2, 3):
        raise ValueError(f"{name} must be an image or a volume, not of shape {values.shape}")
    if banded:
        values, coloured = _one_band(values, name)
    if picture.mask is not None:
        values = np.where(picture.mask, values, 0)
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), 0, values)
    if values.min() < 0 or (values.dtype.kind == "f" and not _whole(values)):
        raise ValueError(
            f"{name} must hold whole numbers from 0, one for each object: set the background to "
            "0, and threshold any probabilities"
        )
    plain: Any = dict.fromkeys(("mask", "opacity", "channel_axis", "band_names"))
    timed_axis = 0 if timed else None
    return replace(picture, pixels=values, time_axis=timed_axis, bare=False, **plain), coloured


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
