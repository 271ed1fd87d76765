"""Writing TIFF: an array at once, or tiles that are compressed anywhere and arrive in any order."""

from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import chain, product
from math import ceil
from pathlib import Path
from typing import IO, Any

import numpy as np
from imagecodecs import deflate_encode
from tifffile import TiffWriter

from bmsseg.base.threads import in_threads
from bmsseg.io.writers.tiff_layout import Series, TiffLayout

_CLASSIC_BYTES = 2**32 - 2**27  # offsets have 32 bits; leave room for tags and for bad compression
_PAGE_BYTES = 512  # of tags, at most
_STRIP_BYTES, _STRIPS_AT_ONCE = 2**18, 4  # few enough to stay in the cache from painting to packing

EncodedTiles = list[tuple[tuple[int, int, int, int], bytes]]  # by series, page, row and column


def write_tiff(
    path: Path, layout: TiffLayout, bands: np.ndarray, mask: np.ndarray, threads: int = 1
) -> None:
    """`bands` has the shape of `mask`, and bands last."""
    planes = (-1, *mask.shape[-2:])
    parts = layout.pages_of(bands.reshape(*planes, bands.shape[-1]), mask.reshape(planes))
    with _tiff_writer(path, parts[0].nbytes) as writer:
        for series, pages in zip(layout.series, parts, strict=True):
            tags: dict[str, Any] = {**series.tags, "maxworkers": threads}
            writer.write(pages.reshape(series.squeezed), **tags)


def write_tiff_in_strips(
    path: Path,
    layout: TiffLayout,
    paint: Callable[[slice], np.ndarray],
    mask: np.ndarray,
    threads: int | None,
) -> None:
    """For a layout of one page. `paint` gives the bands of some rows."""
    (series,), (height, width) = layout.series, mask.shape
    row_bytes = width * series.shape[-1] * series.dtype.itemsize
    step = min(max(_STRIP_BYTES // row_bytes, 1), height)

    def encoded(top: int) -> list[bytes]:
        rows = slice(top, min(top + step * _STRIPS_AT_ONCE, height))
        page = layout.pages_of(paint(rows)[None], mask[None, rows])[0][0]
        strips = (page[y : y + step].tobytes() for y in range(0, len(page), step))
        return [bytes(deflate_encode(each, **series.tags["compressionargs"])) for each in strips]

    parts = in_threads(encoded, range(0, height, step * _STRIPS_AT_ONCE), threads)
    with _tiff_writer(path, height * row_bytes) as writer, closing(parts):
        strips, shape = chain.from_iterable(parts), series.squeezed
        writer.write(strips, shape=shape, dtype=series.dtype, rowsperstrip=step, **series.tags)


def _tiff_writer(path: Path, size: int) -> TiffWriter:
    """Plain ImageJ cannot read BigTIFF, so that is only for a file that could pass 4 GB."""
    return TiffWriter(path, bigtiff=size > _CLASSIC_BYTES, ome=False, shaped=False)


def encode(
    layout: TiffLayout, side: int, bands: np.ndarray, mask: np.ndarray, corner: tuple[int, ...]
) -> EncodedTiles:
    """Compress a window of planes × rows × columns × bands, whose `corner` is a tile's."""
    plane, top, left = corner
    tiles: EncodedTiles = []
    for number, pages in enumerate(layout.pages_of(bands, mask)):
        first = plane * len(pages) // len(bands)
        starts = (range(0, length, side) for length in pages.shape[1:3])
        for page, y, x in product(range(len(pages)), *starts):
            place = number, first + page, (top + y) // side, (left + x) // side
            part = pages[page, y : y + side, x : x + side]
            tiles.append((place, _compressed(part, side, layout.series[number])))
    return tiles


def _compressed(part: np.ndarray, side: int, series: Series) -> bytes:
    tile = np.zeros((side, side, part.shape[-1]), series.dtype)
    tile[: part.shape[0], : part.shape[1]] = part
    stored = np.packbits(tile) if series.dtype == np.bool_ else tile
    return bytes(deflate_encode(stored.tobytes(), **series.tags["compressionargs"]))


class Spool:
    """Keeps a file's tiles in a scratch file until all are there."""

    def __init__(self, layout: TiffLayout, side: int, scratch: IO[bytes]) -> None:
        self._layout, self._side, self._scratch = layout, side, scratch
        self._extents = [
            np.zeros((pages, ceil(rows / side), ceil(columns / side), 2), np.int64)
            for (pages, rows, columns, _), *_ in layout.series
        ]

    def add(self, tiles: EncodedTiles) -> None:
        for (number, *place), data in tiles:
            self._extents[number][*place] = self._scratch.tell(), len(data)
            self._scratch.write(data)

    def write(self, path: Path) -> None:
        tables = 16 * sum(extents.size for extents in self._extents)
        with _tiff_writer(path, self._scratch.tell() + tables) as writer:
            for series, extents in zip(self._layout.series, self._extents, strict=True):
                writer.write(
                    self._in_order(extents),
                    shape=series.squeezed,
                    dtype=series.dtype,
                    tile=(self._side, self._side),
                    **series.tags,
                )

    def _in_order(self, extents: np.ndarray) -> Iterator[bytes]:
        for offset, length in extents.reshape(-1, 2):
            self._scratch.seek(offset)
            yield self._scratch.read(length)


class PageSpool:
    """The same for pages of 32-bit labels, whose number is not known until the last."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch, self.n_pages = scratch, 0

    def add(self, page: np.ndarray) -> None:
        data = deflate_encode(page.tobytes(), level=1)
        self._scratch.write(len(data).to_bytes(8) + data)
        self.n_pages += 1

    def write(self, path: Path, layout: TiffLayout) -> None:
        (series,), size = layout.series, self._scratch.tell() + _PAGE_BYTES * self.n_pages
        self._scratch.seek(0)
        read = self._scratch.read
        pages = (read(int.from_bytes(read(8))) for _ in range(self.n_pages))
        with _tiff_writer(path, size) as writer:
            shape, rows = series.squeezed, series.shape[1]
            writer.write(pages, shape=shape, dtype=np.uint32, rowsperstrip=rows, **series.tags)
