"""PNG, at full depth."""

import struct
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np
from isal import isal_zlib

from bmsseg.base.threads import in_threads
from bmsseg.base.units import metres_in
from bmsseg.image.picture import Picture
from bmsseg.io.formats.png import IN_METRES, SIGNATURE

_MAX_CHUNK_BYTES = 2**22  # some readers refuse chunks over 8 MB
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by number of bands, alpha included
_NO_FILTER, _UP_FILTER = 0, 2
_STRIP_PIXELS = 2**19  # few enough to stay in the processor's cache from painting to packing
_RAW_DEFLATE, _ZLIB_HEADER = -15, b"\x78\x01"


def fits_png(shape: tuple[int, ...], colours: np.ndarray) -> bool:
    """Whether PNG holds an image of such `colours` × bands without loss."""
    holds_type = colours.dtype in (np.bool_, np.uint8, np.uint16)
    return len(shape) == 2 and colours.shape[-1] in (1, 3) and holds_type


def write_png(
    path: Path,
    samples: np.ndarray,
    mask: np.ndarray | None = None,
    threads: int | None = 1,
    source: Picture | None = None,
) -> None:
    """Write (rows, columns, bands) of uint8 or uint16, transparent where `mask` is False.

    It gets the pixel size of `source`.
    """
    write_png_in_strips(path, samples.shape[:2], samples.__getitem__, mask, threads, source)


def write_png_in_strips(
    path: Path,
    shape: tuple[int, ...],
    paint: Callable[[slice], np.ndarray],
    mask: np.ndarray | None = None,
    threads: int | None = 1,
    source: Picture | None = None,
) -> None:
    """`paint` gives the samples of some rows. Each thread paints a strip and compresses it.

    The strips depend on the shape alone, so the threads change no byte.
    """
    (height, width), step = shape, -(-_STRIP_PIXELS // shape[1])
    holes = None if mask is None or mask.all() else mask

    def encoded(top: int) -> tuple[bytes, np.ndarray, bytes]:
        samples = paint(rows := slice(top, min(top + step, height)))
        if holes is not None:
            opaque = samples.dtype.type(np.iinfo(samples.dtype).max)
            samples = np.dstack([samples, holes[rows] * opaque])
        depth, kind = 8 * samples.itemsize, _COLOUR_TYPES[samples.shape[-1]]
        filtered, deflate = _filtered_rows(samples), isal_zlib.compressobj(1, wbits=_RAW_DEFLATE)
        # After a sync flush, the next strip's blocks can simply follow.
        ending = isal_zlib.Z_FINISH if rows.stop == height else isal_zlib.Z_SYNC_FLUSH
        blocks = deflate.compress(filtered.data) + deflate.flush(ending)
        return struct.pack(">IIBB3x", width, height, depth, kind), filtered, blocks

    with path.open("wb") as file:
        file.write(SIGNATURE)
        checksum, tops = isal_zlib.adler32(b""), range(0, height, step)
        for index, (header, filtered, blocks) in enumerate(in_threads(encoded, tops, threads)):
            checksum = isal_zlib.adler32(filtered.data, checksum)
            if index == 0:
                _write_chunk(file, b"IHDR", header)
                if source and source.spacing and (metres := metres_in(source.unit)):
                    down, across = (metres * side for side in source.spacing[-2:])
                    _write_chunk(file, b"sCAL", IN_METRES + b"%.12g\0%.12g" % (across, down))
                blocks = _ZLIB_HEADER + blocks
            if index == len(tops) - 1:
                blocks += struct.pack(">I", checksum)
            for start in range(0, len(blocks), _MAX_CHUNK_BYTES):
                _write_chunk(file, b"IDAT", blocks[start : start + _MAX_CHUNK_BYTES])
        _write_chunk(file, b"IEND", b"")


def _filtered_rows(samples: np.ndarray) -> np.ndarray:
    """Each row's bytes less those of the row above, which turns a flat region into zeros.

    One fixed filter is far quicker than libpng's search for the best, and packs about as well.
    """
    big_endian = np.ascontiguousarray(samples, samples.dtype.newbyteorder(">"))
    rows = big_endian.reshape(len(samples), -1).view(np.uint8)
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    filtered[0, 0], filtered[0, 1:] = _NO_FILTER, rows[0]
    filtered[1:, 0] = _UP_FILTER
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    return filtered.ravel()


def _write_chunk(file: BinaryIO, name: bytes, body: bytes) -> None:
    file.write(struct.pack(">I4s", len(body), name))
    file.write(body)
    file.write(struct.pack(">I", isal_zlib.crc32(body, isal_zlib.crc32(name))))
