"""Reading an image file, whose format is told by its content."""

from importlib import import_module
from numbers import Real
from pathlib import Path

import numpy as np

from bmsseg.io.limits import MAX_PIXELS
from bmsseg.io.messages import StrPath, UnreadableError, reading
from bmsseg.io.signatures import FORMATS, file_format
from bmsseg.picture import Picture


def read_image(path: StrPath, *, max_pixels: int | None = MAX_PIXELS) -> Picture:
    """Read an image as a viewer shows it, at full depth and with its metadata.

    Parameters
    ----------
    path : str or path
        A PNG, JPEG, TIFF, WebP, AVIF, HEIC, BMP, GIF or `.npy` file. The extension is ignored.
    max_pixels : int or None
        An image with more pixels is refused before it is decoded. None lifts the limit.

    Returns
    -------
    Picture
        Upright pixels without alpha; transparent and nodata pixels are False in its mask.

    Raises
    ------
    OSError
        The file cannot be opened.
    ValueError
        It is not an image, is damaged, is over the limit, or has a time axis.
    ImportError
        It is HEIC, and the `heic` extra is not installed.
    """
    if max_pixels is not None and not (isinstance(max_pixels, Real) and max_pixels >= 1):
        raise ValueError(f"max_pixels must be a positive number or None, not {max_pixels!r}")
    path = Path(path)
    with reading(path):
        module = FORMATS[file_format(path)].reader
        picture: Picture = import_module(f"bmsseg.io.{module}").read(path, max_pixels)
        if picture.pixels.size == 0:
            raise UnreadableError("it has no pixels")
        return picture


def read_mask(path: StrPath, *, max_pixels: int | None = MAX_PIXELS) -> np.ndarray:
    """Read an image as a mask."""
    return as_mask(read_image(path, max_pixels=max_pixels))


def as_mask(picture: Picture) -> np.ndarray:
    """True where a picture is non-zero, and not transparent, nodata or NaN."""
    use = (picture.pixels > 0) | (picture.pixels < 0)
    if picture.channel_axis is not None and not picture.bare:
        use = np.asarray(use.any(axis=-1))
    return use if picture.mask is None else use & picture.mask
