"""Writing a tiled TIFF file from windows that are compressed anywhere and come in any order."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import ceil, prod
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from imagecodecs import deflate_encode
from tifffile import TiffWriter

from bmsseg.boxes import Box, shape_of
from bmsseg.io.image import viewable
from bmsseg.io.tiff import tags
from bmsseg.io.tiff.geo import nodata_as
from bmsseg.io.tiff.write import mark_nodata, spare_value
from bmsseg.picture import Picture

Tiles = list[tuple[tuple[int, int, int, int], bytes]]  # by series, page, row and column


class _Series(NamedTuple):
    """Pages of one kind."""

    shape: tuple[int, int, int, int]  # pages, rows, columns, samples
    dtype: np.dtype
    tags: dict[str, Any]


class TiledFormat(NamedTuple):
    """How a raster is laid out in its file. A second series is GDAL's internal mask."""

    series: tuple[_Series, ...]
    side: int  # of a tile
    nodata: Any = None

    def encode(self, bands: np.ndarray, mask: np.ndarray, box: Box) -> Tiles:
        """Compress a window of planes × rows × columns × bands, whose corner is a tile's."""
        bands = mark_nodata(viewable(bands), mask, self.nodata)
        if self.series[0].shape[-1] < bands.shape[-1]:  # a page for each plane and band
            bands = np.moveaxis(bands, -1, 1).reshape(-1, *shape_of(box[1:]), 1)
        tiles: Tiles = []
        for number, pages in enumerate([bands, mask[..., None]][: len(self.series)]):
            first = box[0].start * len(pages) // len(mask)
            starts = (range(0, length, self.side) for length in pages.shape[1:3])
            for page, y, x in product(range(len(pages)), *starts):
                row, column = (box[1].start + y) // self.side, (box[2].start + x) // self.side
                part = pages[page, y : y + self.side, x : x + self.side]
                tiles.append(((number, first + page, row, column), self._compress(part, number)))
        return tiles

    def _compress(self, part: np.ndarray, number: int) -> bytes:
        series = self.series[number]
        tile = np.zeros((self.side, self.side, part.shape[-1]), series.dtype)
        tile[: part.shape[0], : part.shape[1]] = part
        stored = np.packbits(tile) if series.dtype == np.bool_ else tile
        return bytes(deflate_encode(stored.tobytes(), **series.tags["compressionargs"]))


def labels_format(
    shape: tuple[int, ...], side: int, n_regions: int, settings: Mapping[str, Any], source: Picture
) -> TiledFormat:
    """As `write_labels` stores them. `shape` is spatial."""
    page_tags = tags.labels_tags(shape, n_regions, settings, source)
    series = _Series((prod(shape[:-2]), *shape[-2:], 1), tags.labels_dtype(n_regions), page_tags)  # type: ignore[arg-type]
    return TiledFormat((series,), side)


def image_format(
    shape: tuple[int, ...], side: int, colours: np.ndarray, masked: bool, source: Picture
) -> TiledFormat:
    """As `write_bands` stores an image. `colours` × bands are those that it is known to have."""
    colours = viewable(colours)
    dtype, count, planes = colours.dtype, colours.shape[-1], prod(shape[:-2])
    rows, columns = shape[-2:]
    nodata = nodata_as(source.nodata, dtype)
    if len(shape) == 3 or source.spacing:
        nodata = spare_value(colours) if masked and nodata is None else nodata
        samples = 3 if count == 3 and dtype == np.uint8 else 1
        page_tags = tags.hyperstack_tags(shape, count // samples, nodata, source, rgb=samples == 3)
        stack = _Series((planes * count // samples, rows, columns, samples), dtype, page_tags)
        return TiledFormat((stack,), side, nodata)
    series = [
        _Series((1, rows, columns, count), dtype, tags.raster_tags(count, dtype, nodata, source))
    ]
    if masked and nodata is None:
        series.append(_Series((1, rows, columns, 1), np.dtype(bool), tags.mask_tags()))
    return TiledFormat(tuple(series), side, nodata)


class Spool:
    """Keeps a file's tiles in a scratch file until all are there."""

    def __init__(self, form: TiledFormat, scratch: IO[bytes]) -> None:
        self._form, self._scratch = form, scratch
        self._extents = [
            np.zeros((pages, ceil(rows / form.side), ceil(columns / form.side), 2), np.int64)
            for (pages, rows, columns, _), *_ in form.series
        ]

    def add(self, tiles: Tiles) -> None:
        for (number, *place), data in tiles:
            self._extents[number][*place] = self._scratch.tell(), len(data)
            self._scratch.write(data)

    def write(self, path: Path) -> None:
        tables = 16 * sum(extents.size for extents in self._extents)
        bigtiff = tags.needs_bigtiff((self._scratch.tell() + tables,), np.dtype(np.uint8))
        with TiffWriter(path, bigtiff=bigtiff, ome=False, shaped=False) as writer:
            for series, extents in zip(self._form.series, self._extents, strict=True):
                pages, rows, columns, samples = series.shape
                shape = (pages,) * (pages > 1) + (rows, columns) + (samples,) * (samples > 1)
                writer.write(
                    self._in_order(extents),
                    shape=shape,
                    dtype=series.dtype,
                    tile=(self._form.side, self._form.side),
                    **series.tags,
                )

    def _in_order(self, extents: np.ndarray) -> Iterator[bytes]:
        for offset, length in extents.reshape(-1, 2):
            self._scratch.seek(offset)
            yield self._scratch.read(length)
