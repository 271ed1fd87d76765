"""Telling a file's format from its first bytes, without loading any decoder."""

import re
from pathlib import Path
from stat import S_ISDIR, S_ISREG
from typing import NamedTuple

from bmsseg.io.messages import UnreadableError


class Format(NamedTuple):
    signature: bytes  # a pattern for how its files begin
    reader: str  # a module of this package
    suffixes: str


FORMATS = {  # AVIF is a kind of HEIF, so goes first
    "PNG": Format(rb"\x89PNG\r\n\x1a\n", "formats.png", ".png .apng"),
    "JPEG": Format(rb"\xff\xd8\xff", "formats.jpeg", ".jpg .jpeg .jpe .jfif .mpo"),
    "TIFF": Format(rb"II[*+]\0|MM\0[*+]", "tiff.read", ".tif .tiff .btf"),
    "WebP": Format(rb"RIFF....WEBP", "formats.pillow", ".webp"),
    "AVIF": Format(rb"....ftyp(....)*avi[fs]", "formats.avif", ".avif"),
    "HEIC": Format(rb"....ftyp(he[iv][cxms]|m[is]f1)", "formats.heic", ".heic .heif"),
    "BMP": Format(rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", "formats.pillow", ".bmp"),
    "GIF": Format(rb"GIF8[79]a", "formats.pillow", ".gif"),
    "NPY": Format(rb"\x93NUMPY", "formats.npy", ".npy"),
}
_SUFFIXES = {suffix for known in FORMATS.values() for suffix in known.suffixes.split()}
_SIDECARS = (".ovr", ".msk")  # GDAL's overviews and masks, which are TIFF files too
_SIGNATURE_BYTES = 48  # reaches the last brand of an AVIF file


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
    for name, known in FORMATS.items():
        if re.match(known.signature, start, re.DOTALL):
            return name
    raise UnreadableError(f"it is not an image in a known format ({', '.join(FORMATS)})")


def is_meant_as_image(path: Path) -> bool:
    """Whether a file is named like an image, even a broken one, or begins like one."""
    suffix = path.suffix.lower()
    try:
        return suffix in _SUFFIXES or (suffix not in _SIDECARS and bool(file_format(path)))
    except (OSError, UnreadableError):
        return False
