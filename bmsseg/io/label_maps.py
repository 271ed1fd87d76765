"""Labels as people make them, by numbers, colours, masks or outlines, brought to one form."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.errors import counted, first_few, warn
from bmsseg.base.validation import real_array
from bmsseg.image.alignment import alignment_of
from bmsseg.image.picture import Picture, stacked, stand_in
from bmsseg.io.drawings.opening import read_drawing, reader_of
from bmsseg.io.finding import are_own_labels
from bmsseg.io.label_files import (
    is_plain_folder,
    masks_in,
    read_label_file,
    read_object_masks,
    stack_of_labels,
)
from bmsseg.io.read_options import ReadOptions
from bmsseg.labels.background import scattered_labels, with_background_0
from bmsseg.labels.blocks import running_on
from bmsseg.labels.pieces import numbered_pieces
from bmsseg.labels.tallies import ranked

_HIGHEST = np.iinfo(np.int32).max - 1
_WHITE = 2**24 - 1
_FEW_SINGLE_PIXELS, _PIECES_PER_SINGLE_PIXEL = 50, 3  # sharp labels may have so many


class LabelMaps(NamedTuple):
    frames: list[np.ndarray]  # int32, each numbered from 1 without gaps
    numbers: list[np.ndarray]  # for each frame, what the user calls its labels
    header: Picture  # of all frames, without bands
    layers: Sequence[Sequence[np.ndarray]] = ()  # more `frames`, with covered objects whole
    by_pixels: bool = False  # another program numbered pixels, and did not say what one object is


def label_maps(
    labels: Any, name: str, image: Picture | None = None, reading: ReadOptions | None = None
) -> LabelMaps:
    """Of an array, a `Picture`, a `Segmentation` or a path.

    `image` is the header, without bands, of what they are for. Outlines need it.
    """
    if isinstance(labels, str | PathLike):
        return _read(Path(labels), name, image, reading or ReadOptions())
    as_given = hasattr(labels, "labels") or getattr(labels, "dtype", None) == np.bool_
    if not isinstance(labels, Picture):
        pixels = np.ma.filled(getattr(labels, "labels", labels), 0)
        labels = Picture(pixels=real_array(name, pixels), bare=True)
    return _of_pixels(labels, name, image, as_given=as_given, from_file=False)


def edited_maps(labels: Any, header: Picture) -> LabelMaps:
    """Each number is one object. `header` has the shape that they must have."""
    header = replace(header, channel_axis=None, bare=False)
    picture, _ = _as_numbers(replace(header, pixels=real_array("labels", labels)), "labels", None)
    check_size(maps := _ranked(picture, "labels"), header, ("the image", "labels"))
    return maps


def _read(path: Path, name: str, image: Picture | None, reading: ReadOptions) -> LabelMaps:
    if is_plain_folder(path):
        if (picture := stack_of_labels(files := masks_in(path), image, reading)) is None:
            return _of_objects(*read_object_masks(files), name, image)
        return _of_pixels(picture, name, image, as_given=are_own_labels(files[0]), from_file=True)
    if not reader_of(path):
        picture = read_label_file(path, image, reading)
        return _of_pixels(picture, name, image, as_given=are_own_labels(path), from_file=True)
    drawing = read_drawing(path, reading.max_pixels)
    if not (image or drawing.size):
        raise ValueError(f"{name} holds outlines, and not their image's size: give the image")
    image = image or Picture(pixels=stand_in(drawing.size or (), np.int32))
    pixels, layers = drawing.on(image).labels(image.pixels.shape, image.time_axis == 0)
    return _of_objects(replace(image, pixels=pixels), layers, name, None)


def check_size(maps: LabelMaps, image: Picture, names: tuple[str, str]) -> None:
    """`names` are those of the image and of the labels."""
    if maps.header.pixels.shape != image.pixels.shape:
        ours, theirs = (" × ".join(map(str, each.pixels.shape)) for each in (image, maps.header))
        raise ValueError(
            f"{names[0]} is {ours} pixels, but {names[1]} is {theirs}: labels must have their "
            "image's size"
        )


def warn_if_scattered(maps: LabelMaps, name: str) -> None:
    frames = zip(maps.frames, maps.numbers, strict=True) if maps.by_pixels else ()
    if found := sorted({n for frame, own in frames for n in own[scattered_labels(frame)].tolist()}):
        warn(
            f"in {name}, these numbers lie on separate pieces that are far apart, and each is "
            f"measured as one object: {first_few(found, 5)}. If they are classes, or were used "
            "again, give each object a number of its own, or give a binary mask"
        )


def _of_objects(
    picture: Picture, layers: Iterable[np.ndarray], name: str, image: Picture | None
) -> LabelMaps:
    """Even a lone value is known to be one object, and no mask."""
    maps = _ranked(_on_image(picture, name, image), name)
    aligned = (_frames(_on_image(replace(picture, pixels=each), "", image)) for each in layers)
    return maps._replace(
        layers=[
            [_places(own, values) for own, values in zip(maps.numbers, frames, strict=True)]
            for frames in aligned
        ]
    )


def _places(numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each value's index among the numbers, or 0."""
    present, frame = ranked(values)
    places = numbers.searchsorted(present).clip(0, len(numbers) - 1)
    return (places * (numbers[places] == present)).astype(np.int32).take(frame)


def _of_pixels(
    picture: Picture, name: str, image: Picture | None, *, as_given: bool, from_file: bool
) -> LabelMaps:
    """Labels that are `as_given` have 0 for their background, whatever they look like."""
    picture, coloured = _as_numbers(picture, name, image)
    picture = _timed_like(picture, image)
    if not as_given:
        picture = with_background_0(picture, name, "file" if from_file else "array")
    maps = _ranked(_on_image(picture, name, image), name)
    used = np.unique(np.concatenate(maps.numbers))
    pieces: Iterable[np.ndarray] = map(numbered_pieces, maps.frames)  # found once, and if needed
    if few_values := coloured or len(used) == 2:  # there may be more objects than values
        pieces = frames = list(pieces)
    if from_file and not as_given and len(used) > 2:  # in a binary mask, no two values meet
        _check_not_blurred(pieces, name)
    if few_values and (coloured or used[1] >= 255 or stacked(frames).max() > 1):
        return LabelMaps(frames, running_on([int(each.max()) for each in frames]), maps.header)
    return maps._replace(by_pixels=not as_given)


def _check_not_blurred(frames: Iterable[np.ndarray], name: str) -> None:
    """Of numbered pieces. Smoothing leaves single pixels beside others; dots stand alone."""
    for pieces in frames:
        areas = np.bincount(pieces.ravel())
        left, right = pieces[..., :-1], pieces[..., 1:]
        meeting = (left != right) & (left > 0) & (right > 0)
        single = areas[np.union1d(left[meeting], right[meeting])] == 1
        if np.count_nonzero(single) > max(
            len(areas) / _PIECES_PER_SINGLE_PIXEL, _FEW_SINGLE_PIXELS
        ):
            raise ValueError(
                f"{name} is mostly single pixels, like a picture or smoothed labels: give each "
                "object one value, and export without anti-aliasing"
            )


def _on_image(picture: Picture, name: str, image: Picture | None) -> Picture:
    """Without a name, it does not tell what is lost."""
    if image and (alignment := alignment_of(picture, image)):
        aligned = alignment.whole(picture, image.pixels.shape)
        if lost := name and len(np.setdiff1d(picture.pixels[picture.pixels > 0], aligned.pixels)):
            warn(f"laid on the image by its place, {name} leaves out {counted(lost, 'label')}")
        picture = replace(image, pixels=aligned.pixels, time_axis=aligned.time_axis)
    return _timed_like(picture, image)


def _timed_like(picture: Picture, image: Picture | None) -> Picture:
    """The labels' file may not say what is time."""
    if image and image.pixels.shape == picture.pixels.shape:
        return replace(picture, time_axis=image.time_axis)
    return picture


def _frames(picture: Picture) -> Any:
    return [picture.pixels] if picture.time_axis is None else picture.pixels


def _ranked(picture: Picture, name: str) -> LabelMaps:
    numbers, frames = map(list, zip(*map(ranked, _frames(picture)), strict=True))
    if (used := np.unique(np.concatenate(numbers)))[-1] > _HIGHEST:
        warn(f"{name} has numbers over {_HIGHEST:,}, so its objects are numbered anew, in order")
        numbers = [used.searchsorted(own) for own in numbers]
    header = replace(picture, pixels=stand_in(picture.pixels.shape, np.int32))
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
