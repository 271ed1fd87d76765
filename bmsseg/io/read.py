"""Reading an image file, whose format is told by its content."""

import re
from importlib import import_module
from numbers import Real
from pathlib import Path
from stat import S_ISDIR, S_ISREG

import numpy as np

from bmsseg.io.limits import MAX_PIXELS
from bmsseg.io.messages import StrPath, UnreadableError, reading
from bmsseg.picture import Picture

# Format: (how its files begin, the module that reads them). AVIF is a kind of HEIF, so goes first.
_FORMATS = {
    "PNG": (rb"\x89PNG\r\n\x1a\n", "formats.png"),
    "JPEG": (rb"\xff\xd8\xff", "formats.jpeg"),
    "TIFF": (rb"II[*+]\0|MM\0[*+]", "tiff.read"),
    "WebP": (rb"RIFF....WEBP", "formats.pillow"),
    "AVIF": (rb"....ftyp(....)*avi[fs]", "formats.avif"),
    "HEIC": (rb"....ftyp(he[iv][cxms]|m[is]f1)", "formats.heic"),
    "BMP": (rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", "formats.pillow"),
    "GIF": (rb"GIF8[79]a", "formats.pillow"),
    "NPY": (rb"\x93NUMPY", "formats.npy"),
}
_SIGNATURE_BYTES = 48  # reaches the last brand of an AVIF file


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
        _, module = _FORMATS[file_format(path)]
        picture: Picture = import_module(f"bmsseg.io.{module}").read(path, max_pixels)
        if picture.pixels.size == 0:
            raise UnreadableError("it has no pixels")
        return picture


def read_mask(path: StrPath, *, max_pixels: int | None = MAX_PIXELS) -> np.ndarray:
    """Read an image as a mask: True where it is non-zero, and not transparent, nodata or NaN."""
    picture = read_image(path, max_pixels=max_pixels)
    use = (picture.pixels > 0) | (picture.pixels < 0)
    if picture.channel_axis is not None and not picture.bare:
        use = np.asarray(use.any(axis=-1))
    return use if picture.mask is None else use & picture.mask


def file_format(path: Path) -> str:
    """Name a file's format from its first bytes. Call it inside `reading`."""
    mode = path.stat().st_mode
    if S_ISDIR(mode):
        raise UnreadableError("it is a folder, not an image; use bmsseg batch for a folder")
    if not S_ISREG(mode):  # opening a pipe could wait for ever
        raise UnreadableError("it is not a regular file; save the image to one")
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    if not start:
        raise UnreadableError("the file is empty")
    for name, (signature, _) in _FORMATS.items():
        if re.match(signature, start, re.DOTALL):
            return name
    raise UnreadableError(f"it is not an image in a known format ({', '.join(_FORMATS)})")
