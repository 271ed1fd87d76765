"""Files that lie on an image: masks, markers, weights and scales. Each keeps its own place."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod
from os import PathLike
from pathlib import Path
from typing import cast

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.base.validation import is_masked_array, real_array
from bmsseg.image.drawing import Drawing
from bmsseg.image.picture import Picture, as_mask, bare_picture, stand_in, window_of
from bmsseg.io.catalogue import format_of, start_of
from bmsseg.io.drawings.opening import read_drawing, reader_of
from bmsseg.io.label_files import is_plain_folder, masks_in, read_object_masks
from bmsseg.io.messages import StrPath, about, printable
from bmsseg.io.opening import open_image
from bmsseg.io.read import check_size, load, read_image
from bmsseg.io.read_options import MAX_PIXELS, ReadOptions
from bmsseg.io.stored import LazyPicture
from bmsseg.labels.background import with_background_0

Layer = np.ndarray | Picture | Drawing

_AT_ONCE = 2**22  # values


def loaded_layer(name: str, given: object, max_pixels: int | None = MAX_PIXELS) -> Layer:
    """What was given for the option of this name, read if it is a path."""
    if isinstance(given, str | PathLike):
        return _read_layer(name, Path(given), max_pixels)
    if isinstance(given, Drawing):
        return given
    if isinstance(given, Picture):
        return _selecting(given, name) if name == "mask" else given
    if is_masked_array(given) and name == "markers":
        given = np.ma.filled(cast(np.ndarray, given), 0)
    array = real_array(name, given)
    return _selecting(bare_picture(array), name).pixels if name == "mask" else array


def _selecting(picture: Picture, name: str) -> Picture:
    """A mask of two values, of which neither is 0, would select everything."""
    if picture.pixels.dtype.kind not in "iuf" or not as_mask(picture).all():
        return picture
    return with_background_0(picture, name, "mask")


def marks_objects(path: Path) -> bool:
    """Whether a mask is outlines, or a folder with one file for each object, and so no raster."""
    return bool(reader_of(path)) or is_plain_folder(path)


def _read_layer(name: str, path: Path, max_pixels: int | None) -> Layer:
    if name in ("mask", "markers") and reader_of(path):
        return read_drawing(path, max_pixels)
    if name == "mask" and is_plain_folder(path):
        return Picture(pixels=read_object_masks(masks_in(path))[0].pixels > 0)
    if name == "mask":
        return load(open_mask(path, max_pixels), path, max_pixels)
    picture = read_image(path, max_pixels=max_pixels, as_stored=True)
    if name != "markers":
        return picture
    from bmsseg.image.markers import markers_in_file

    if _is_lossy(path):
        raise ValueError(
            f"{printable(path)} is a {format_of(path).name}, whose compression blurs the strokes "
            "into many colours: save the markers as PNG"
        )
    shown = read_image(path, max_pixels=max_pixels)
    with about(path):
        return _holding(picture, markers_in_file(picture, shown))


def open_mask(path: StrPath, max_pixels: int | None, name: StrPath | None = None) -> LazyPicture:
    image = open_image(path, ReadOptions(max_pixels=max_pixels, as_stored=True), name)
    shape = image.header.pixels.shape
    ndim = len(shape) - (image.header.channel_axis is not None and not image.header.bare)
    bands = tuple(slice(0, count) for count in shape[ndim:])
    if not image.chunks:
        check_size(image, name or path, max_pixels)
    if _selects_all(image):
        whole = _selecting(load(image, name or path, max_pixels), printable(name or path))
        image = image._replace(read=partial(window_of, whole), chunks=None)
    read = partial(_read_mask, image.read, bands, _is_lossy(Path(path)))
    header = _holding(image.header, stand_in(shape[:ndim], np.dtype(bool)))
    return LazyPicture(header, read, image.chunks and image.chunks[:ndim])


def _selects_all(image: LazyPicture) -> bool:
    """With more than one value. Most masks show in their first rows that they do not."""
    shape, ends = image.header.pixels.shape, set()
    step = max(_AT_ONCE // prod(shape[1:]), image.chunks[0]) if image.chunks else shape[0]
    for start in range(0, shape[0], step):
        rows = slice(start, min(start + step, shape[0]))
        part = image.read((rows, *(slice(0, length) for length in shape[1:])))
        ends |= {part.pixels.min(), part.pixels.max()}
        if len(ends) > 2 or not as_mask(part).all():
            return False
    return len(ends) == 2


def _read_mask(read: Callable[[Box], Picture], bands: Box, lossy: bool, box: Box) -> Picture:
    window = read((*box, *bands))
    if lossy and window.mask is None and window.pixels.dtype.kind == "u":  # black is not quite 0
        window = replace(window, pixels=window.pixels > np.iinfo(window.pixels.dtype).max // 4)
    return _holding(window, as_mask(window))


def _holding(picture: Picture, values: np.ndarray) -> Picture:
    """One value for each pixel, in the picture's place."""
    axis = picture.channel_axis if picture.bare else None
    return replace(
        picture, pixels=values, mask=None, opacity=None, channel_axis=axis, band_names=None
    )


def _is_lossy(path: Path) -> bool:
    name = format_of(path).name
    return name in ("JPEG", "AVIF", "HEIC") or (name == "WebP" and b"VP8L" not in start_of(path))
