"""PNG, read and written at full depth."""

import struct
import zlib
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from bmsseg.io.assemble import display_picture
from bmsseg.io.limits import check_pixels
from bmsseg.io.messages import TRUNCATED, UnreadableError, notice_animation
from bmsseg.io.orientation import exif_orientation
from bmsseg.picture import Picture

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_CHUNK_FRAME_BYTES = 12  # length, name and checksum
_MAX_CHUNK_BYTES = 2**22  # some readers refuse chunks over 8 MB
_MAX_PROFILE_BYTES = 2**24  # printers' profiles, the largest, are a few MB
_COLOR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by number of bands, alpha included
_UP_FILTER = 2


def read(path: Path, max_pixels: int | None) -> Picture:
    """Read a PNG file; libpng expands palettes, small depths and transparent colours."""
    with path.open("rb") as file:
        data = file.read(len(_SIGNATURE) + 16)
        check_pixels(struct.unpack(">II", data[-8:])[::-1], max_pixels)
        data += file.read()
    chunks = _chunks(data)
    picture = display_picture(
        imagecodecs.png_decode(data),
        profile=_profile(bytes(chunks.get(b"iCCP", b""))),
        orientation=exif_orientation(bytes(chunks.get(b"eXIf", b""))),
    )
    if int.from_bytes(chunks.get(b"acTL", b"")[:4]) > 1:
        notice_animation()
    return picture


def _chunks(data: bytes) -> dict[bytes, memoryview]:
    chunks: dict[bytes, memoryview] = {}
    position = len(_SIGNATURE)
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


def write(path: Path, samples: np.ndarray) -> None:
    """Write (rows, columns, bands) of uint8 or uint16, in which a second or fourth band is alpha.

    One fixed filter and libdeflate's quickest level take half the time of libpng at its
    quickest, for a file of the same size.
    """
    height, width, bands = samples.shape
    stream = memoryview(imagecodecs.deflate_encode(_filtered_rows(samples), level=1))
    header = struct.pack(">IIBB3x", width, height, 8 * samples.itemsize, _COLOR_TYPES[bands])
    with path.open("wb") as file:
        file.write(_SIGNATURE)
        _write_chunk(file, b"IHDR", header)
        for start in range(0, len(stream), _MAX_CHUNK_BYTES):
            _write_chunk(file, b"IDAT", stream[start : start + _MAX_CHUNK_BYTES])
        _write_chunk(file, b"IEND", b"")


def _filtered_rows(samples: np.ndarray) -> bytes:
    """Each row's bytes less those of the row above, which turns a flat region into zeros."""
    big_endian = np.ascontiguousarray(samples, samples.dtype.newbyteorder(">"))
    rows = big_endian.reshape(len(samples), -1).view(np.uint8)
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = _UP_FILTER
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    return filtered.tobytes()


def _write_chunk(file: BinaryIO, name: bytes, body: bytes | memoryview) -> None:
    file.write(struct.pack(">I4s", len(body), name))
    file.write(body)
    file.write(struct.pack(">I", zlib.crc32(body, zlib.crc32(name))))
