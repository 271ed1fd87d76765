"""Read a file or a folder of labels, with the axes of the image that they are for."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import shape_without_bands
from bmsseg.io.catalogue import format_of, start_of
from bmsseg.io.messages import printable
from bmsseg.io.object_masks import shows_several
from bmsseg.io.opening import open_image
from bmsseg.io.read import load
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stacking import open_stack

_PNG_DEPTH = 24  # the byte that holds it


def read_label_file(path: Path, image: Picture | None, reading: ReadOptions) -> Picture:
    """`image` is a header without bands."""
    reading = replace(reading, as_stored=True, stack=None)
    if image and image.pixels.ndim > 2:
        timed = image.time_axis == 0
        axes = "T" * timed + "ZYX"[timed - image.pixels.ndim :]
        with suppress(ValueError):  # if it does not fit, its own axes say why
            opened = open_image(path, replace(reading, axes=axes), quiet=True)
            if opened.header.pixels.shape == image.pixels.shape:
                return load(opened, path, reading.max_pixels)
    opened, kind = open_image(path, reading), format_of(path).name
    _refuse_jpeg(path)
    header = opened.header
    if kind == "TIFF" and header.channel_axis is not None and header.pixels.dtype != np.uint8:
        raise ValueError(
            f"{printable(path)} has {header.pixels.shape[-1]} bands of {header.pixels.dtype}, but "
            "labels are one band, or 8-bit colours: if those are planes or frames, give their "
            "image, or say so with --axes ZYX or --axes TYX"
        )
    picture = load(opened, path, reading.max_pixels)
    if header.pixels.dtype == np.bool_ or (kind == "PNG" and start_of(path)[_PNG_DEPTH] == 1):
        return replace(picture, pixels=picture.pixels * np.uint8(255))  # white, and no number
    return picture


def stack_of_labels(
    files: list[Path], image: Picture | None, reading: ReadOptions
) -> Picture | None:
    """None if the files are one object each, and not one frame or plane each."""
    folder, stack = printable(files[0].parent), reading.stack
    if image:
        own = shape_without_bands(open_image(files[0], ReadOptions(), quiet=True).header)
        fits = (len(files), *own) == image.pixels.shape
        if fits and image.time_axis == 0 and not (stack or any(map(shows_several, files))):
            raise ValueError(
                f"{folder} has as many masks as the image has frames: add --stack time if each is "
                "a frame, or else save the objects as one label image"
            )
        if not fits and own != image.pixels.shape and shows_several(files[0]):
            raise ValueError(
                f"{folder} has {len(files)} files of labels, but the image has "
                f"{len(image.pixels)} frames or planes: give one file for each"
            )
        stack = ("time" if image.time_axis == 0 else "depth") if fits else None
    if not stack:
        return None
    _refuse_jpeg(files[0])
    opened = open_stack(files, replace(reading, as_stored=True, stack=stack), listed=False)
    return load(opened, files[0], reading.max_pixels)


def _refuse_jpeg(path: Path) -> None:
    if format_of(path).name == "JPEG":
        raise ValueError(
            f"{printable(path)} is a JPEG, which blurs labels: export them as PNG or TIFF"
        )
