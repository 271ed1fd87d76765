"""Writing a tiled TIFF file from windows that are compressed anywhere and come in any order."""

from collections.abc import Iterator
from itertools import product
from math import ceil
from pathlib import Path
from typing import IO

import numpy as np
from imagecodecs import deflate_encode

from bmsseg.io.writers.tiff import tiff_writer
from bmsseg.io.writers.tiff_layout import Series, TiffLayout

EncodedTiles = list[tuple[tuple[int, int, int, int], bytes]]  # by series, page, row and column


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
        with tiff_writer(path, self._scratch.tell() + tables) as writer:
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
