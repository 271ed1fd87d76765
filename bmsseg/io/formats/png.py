"""PNG, at full depth."""

import struct
import zlib
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np

from bmsseg.base.errors import UnreadableError
from bmsseg.base.units import MICROMETRE, Length
from bmsseg.image.place import exif_orientation
from bmsseg.io.formats.display import displayed
from bmsseg.io.messages import TRUNCATED, notice_animation
from bmsseg.io.read_options import ReadOptions, check_pixels
from bmsseg.io.stored import Stored

SIGNATURE = b"\x89PNG\r\n\x1a\n"
IN_METRES = b"\1"  # starts an sCAL chunk, which has a pixel's width and height in the scene
_CHUNK_FRAME_BYTES = 12  # length, name and checksum
_MAX_PROFILE_BYTES = 2**24  # printers' profiles, the largest, are a few MB
_PALETTE = 3  # a colour type
_UNITS = (1, "m"), (1e-3, "mm"), (1e-6, MICROMETRE), (1e-9, "nm")
_FINEST = 20  # a pixel is given in the largest unit of which it is a twentieth or more


def open_file(path: Path, options: ReadOptions) -> Stored:
    """Read a PNG file; libpng expands palettes, small depths and transparent colours."""
    with path.open("rb") as file:
        data = file.read(len(SIGNATURE) + 16)
        check_pixels(struct.unpack(">II", data[-8:])[::-1], options.max_pixels)
        data += file.read()
    chunks = _chunks(data)
    samples, (bits, colour_type) = imagecodecs.png_decode(data), chunks[b"IHDR"][8:10]
    stretched = colour_type != _PALETTE and 1 < bits < 8 and not options.as_stored
    stored = displayed(
        _unexpanded(path, samples, bits, colour_type) if options.as_stored else samples,
        options,
        profile=_profile(bytes(chunks.get(b"iCCP", b""))),
        orientation=exif_orientation(bytes(chunks.get(b"eXIf", b""))),
        unstretched=_unexpanded(path, samples.copy(), bits, colour_type) if stretched else None,
    )
    if int.from_bytes(chunks.get(b"acTL", b"")[:4]) > 1:
        notice_animation()
    return replace(stored, lengths=_pixel_size(bytes(chunks.get(b"sCAL", b""))))


def _pixel_size(chunk: bytes) -> dict[str, Length]:
    try:
        sides = dict(zip("XY", map(float, chunk[1:].split(b"\0")), strict=True))
    except ValueError:
        return {}
    metres, unit = next((each for each in _UNITS if sides["X"] >= each[0] / _FINEST), _UNITS[-1])
    lengths = {axis: (float(f"{side / metres:.12g}"), unit) for axis, side in sides.items()}
    return {**lengths} if chunk.startswith(IN_METRES) else {}


def _unexpanded(path: Path, samples: np.ndarray, bits: int, colour_type: int) -> np.ndarray:
    """The numbers that are stored, with any alpha."""
    samples = np.atleast_3d(samples)
    if colour_type == _PALETTE:
        from bmsseg.io.formats.pillow import opened

        with opened(path, ["PNG"], None) as image:
            return np.dstack([np.array(image), samples[..., 3:]])
    if bits < 8:
        samples[..., 0] //= 255 // (2**bits - 1)
    return samples


def _chunks(data: bytes) -> dict[bytes, memoryview]:
    chunks: dict[bytes, memoryview] = {}
    position = len(SIGNATURE)
    while b"IEND" not in chunks:
        if position + _CHUNK_FRAME_BYTES > len(data):
            raise UnreadableError(TRUNCATED)
        length, name = struct.unpack_from(">I4s", data, position)
        chunks[name] = memoryview(data)[position + 8 : position + 8 + length]
        position += length + _CHUNK_FRAME_BYTES
    return chunks


def _profile(chunk: bytes) -> bytes | None:
    compressed = chunk.partition(b"\0")[2][1:]  # after its name and its method
    try:
        return zlib.decompressobj().decompress(compressed, _MAX_PROFILE_BYTES)
    except zlib.error:
        return None
