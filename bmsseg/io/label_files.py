"""Read a file or a folder of labels, with the axes of the image that they are for."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bmsseg.base.errors import by_front_end, first_few, spelled, warn
from bmsseg.image.drawing import overlap_layers
from bmsseg.image.picture import Picture, as_mask, header_of, shape_without_bands
from bmsseg.io.catalogue import dicom_files, format_of, is_store, start_of
from bmsseg.io.drawings.opening import reader_of
from bmsseg.io.messages import printable
from bmsseg.io.opening import open_image
from bmsseg.io.read import load, read_image
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stacking import images_in, open_stack
from bmsseg.labels.background import scattered_labels, with_background_0

_PNG_DEPTH = 24  # the byte that holds it


def read_label_file(path: Path, image: Picture | None, reading: ReadOptions) -> Picture:
    """`image` is a header without bands."""
    reading = replace(reading, as_stored=True, stack=None)
    if image and image.pixels.ndim > 2:
        timed = image.time_axis == 0
        axes = ("T" if timed else "") + "ZYX"[timed - image.pixels.ndim :]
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
            f"image, or {_reading_with('axes', 'ZYX')} or {spelled('axes', 'TYX')}"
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
        if fits and image.time_axis == 0 and not (stack or any(map(_shows_several, files))):
            raise ValueError(
                f"{folder} has as many masks as the image has frames: "
                f"{_reading_with('stack', 'time')} if each is a frame, or else save the objects as "
                "one label image"
            )
        if not fits and own != image.pixels.shape and _shows_several(files[0]):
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


def _reading_with(name: str, *value: str) -> str:
    """`from_labels` has no such keyword."""
    option = spelled(name, *value)
    return by_front_end(command=f"add {option}", python=f"read them by read_image with {option}")


def _refuse_jpeg(path: Path) -> None:
    if format_of(path).name == "JPEG":
        raise ValueError(
            f"{printable(path)} is a JPEG, which blurs labels: export them as PNG or TIFF"
        )


def is_plain_folder(path: Path) -> bool:
    """Whether it is a folder that is not one image."""
    return path.is_dir() and not is_store(path) and not any(dicom_files(path))


def masks_in(folder: Path) -> list[Path]:
    if any(folder.iterdir()) and all(map(reader_of, folder.glob("[!.]*"))):
        raise ValueError(
            f"{printable(folder)} has files of outlines, and an image takes only one: save all its "
            "outlines together, as Fiji's ROI Manager does in a zip"
        )
    return images_in(folder / "masks" if (folder / "masks").is_dir() else folder)


def read_object_masks(files: Sequence[Path]) -> tuple[Picture, Iterator[np.ndarray]]:
    """Numbered in their order, with the smaller on top; and the others' `overlap_layers`."""
    header, pixels, folder = None, [], printable(files[0].parent)
    for file in files:
        picture = _read(file)
        header, inside = header or header_of(picture), as_mask(picture)
        if picture.pixels.shape[: inside.ndim] != header.pixels.shape[: inside.ndim]:
            raise ValueError(
                f"{printable(file)} has another size than {printable(files[0])}: the masks of one "
                "image must all have its size"
            )
        if _differ(picture.pixels[inside]):
            raise ValueError(
                f"{printable(file)} has several values, but each file in a folder of masks shows "
                "one object: give one file of labels, pair the folder with one of images, or "
                f"{_reading_with('stack')} if there is a file for each frame or plane"
            )
        pixels.append(np.flatnonzero(inside))
    labels = np.zeros(inside.shape, np.int32)
    for index in np.argsort([-len(each) for each in pixels], stable=True):
        labels.flat[pixels[index]] = index + 1
    if empty := [printable(f.name) for f, own in zip(files, pixels, strict=True) if not len(own)]:
        warn(f"in {folder}, these are empty: {first_few(empty)}")
    assert header
    layers = overlap_layers(labels, list(enumerate(pixels, 1)), folder)
    return Picture(pixels=labels, spacing=header.spacing, unit=header.unit), layers


def _shows_several(file: Path) -> bool:
    """Whether a mask has more than one object."""
    picture = _read(file)
    inside = as_mask(picture)
    return _differ(picture.pixels[inside]) or len(scattered_labels(inside)) > 0


def _differ(values: np.ndarray) -> bool:
    return bool((values != values[:1]).any())


def _read(file: Path) -> Picture:
    return with_background_0(read_image(file, as_stored=True), printable(file), "file", tell=False)
