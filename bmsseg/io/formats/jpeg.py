"""JPEG, and the first image of an MPO file.

The header is read here because the decoder reports no metadata and paints a missing end grey.
Pillow would do both, but is slow to import, copies the pixels twice and refuses 12 bits.
"""

import struct
from collections import defaultdict
from pathlib import Path
from typing import BinaryIO

import imagecodecs

from bmsseg.base.errors import UnreadableError
from bmsseg.image.place import exif_orientation
from bmsseg.io.formats.display import displayed
from bmsseg.io.messages import TRUNCATED
from bmsseg.io.read_options import ReadOptions, check_pixels
from bmsseg.io.srgb import cmyk_to_rgb
from bmsseg.io.stored import Stored

_START_OF_FRAME = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_START_OF_SCAN = 0xDA
_END_OF_IMAGE = b"\xff\xd9"
_EXIF, _ICC = 0xE1, 0xE2
_ICC_PREFIX = b"ICC_PROFILE\0"


def open_file(path: Path, options: ReadOptions) -> Stored:
    """Read a grey, colour or CMYK JPEG file."""
    with path.open("rb") as file:
        segments = _header_segments(file)
        scan_start = file.tell()
        frames = [segments[marker][0] for marker in _START_OF_FRAME.intersection(segments)]
        if not frames:
            raise UnreadableError("the file is damaged: it does not give the image's size")
        bits, height, width, bands = struct.unpack_from(">BHHB", frames[0])
        check_pixels((height, width), options.max_pixels)
        file.seek(0)
        data = file.read()
    if data.find(_END_OF_IMAGE, scan_start) < 0:
        raise UnreadableError(TRUNCATED)

    exif = next((body for body in segments[_EXIF] if body.startswith(b"Exif")), None)
    orientation = exif_orientation(exif)
    profile = _profile(segments[_ICC]) if bits in (8, 16) else None
    if bands == 4:
        top = 2**bits - 1
        inks = top - imagecodecs.jpeg8_decode(data, outcolorspace="CMYK")  # stored inverted
        return displayed(cmyk_to_rgb(inks, top, profile), options, orientation=orientation)
    return displayed(
        imagecodecs.jpeg8_decode(data), options, profile=profile, orientation=orientation
    )


def _header_segments(file: BinaryIO) -> dict[int, list[bytes]]:
    """The bodies of the segments before the first scan, by marker."""
    segments: dict[int, list[bytes]] = defaultdict(list)
    file.seek(2)
    previous = b""
    while byte := file.read(1):
        # Some cameras leave stray bytes between segments, so look for each marker.
        if previous == b"\xff" and byte not in b"\0\xff":
            if byte[0] == _START_OF_SCAN:
                return segments
            length = int.from_bytes(file.read(2))
            segments[byte[0]].append(file.read(max(length - 2, 0)))
        previous = byte
    raise UnreadableError(TRUNCATED)


def _profile(segments: list[bytes]) -> bytes:
    """Join the pieces of a profile, each of which begins with its number and their count."""
    pieces = sorted(body[len(_ICC_PREFIX) :] for body in segments if body.startswith(_ICC_PREFIX))
    return b"".join(piece[2:] for piece in pieces)
