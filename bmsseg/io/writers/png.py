"""PNG, at full depth."""

import struct
import zlib
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from bmsseg.io.formats.png import SIGNATURE

_MAX_CHUNK_BYTES = 2**22  # some readers refuse chunks over 8 MB
_COLOR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by number of bands, alpha included
_UP_FILTER = 2


def fits_png(shape: tuple[int, ...], colours: np.ndarray) -> bool:
    """Whether PNG holds an image of such `colours` × bands without loss."""
    holds_type = colours.dtype in (np.bool_, np.uint8, np.uint16)
    return len(shape) == 2 and colours.shape[-1] in (1, 3) and holds_type


def write_png(path: Path, samples: np.ndarray, mask: np.ndarray | None = None) -> None:
    """Write (rows, columns, bands) of uint8 or uint16, transparent where `mask` is False.

    One fixed filter and libdeflate's quickest level take half the time of libpng at its
    quickest, for a file of the same size.
    """
    if mask is not None and not mask.all():
        samples = np.dstack([samples, mask * samples.dtype.type(np.iinfo(samples.dtype).max)])
    height, width, bands = samples.shape
    stream = memoryview(imagecodecs.deflate_encode(_filtered_rows(samples), level=1))
    header = struct.pack(">IIBB3x", width, height, 8 * samples.itemsize, _COLOR_TYPES[bands])
    with path.open("wb") as file:
        file.write(SIGNATURE)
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
