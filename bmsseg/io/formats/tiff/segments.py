"""Decoding a window of one page or hyperstack, from only the strips or tiles that it touches."""

from functools import cached_property
from itertools import product
from math import ceil, prod
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffPage

from bmsseg.base.errors import UnreadableError
from bmsseg.base.geometry import Box, overlap, shape_of
from bmsseg.image.picture import stacked
from bmsseg.io.formats.tiff.layout import Part, axes_over_pages
from bmsseg.io.messages import TRUNCATED

_LARGEST_SEGMENT = 2**28  # bytes, decoded


class StoredPart:
    """Made while the file is open. It then needs no open file, and any thread may read."""

    def __init__(self, part: Part, fill: Any = None) -> None:
        """`fill` stands in the tiles that a sparse file omits."""
        self._part, self.axes, self.shape = part, part.axes, part.shape
        self.chunks: tuple[int, ...] | None  # rows and columns; None if only the whole can be read
        page: Any = part.keyframe
        self._page = page
        self._pages: list[Any] = [part] if isinstance(part, TiffPage) else list(part.pages)
        self._leading = axes_over_pages(self.shape, len(self._pages))
        page.nodata = self._fill = 0 if fill is None else fill
        if isinstance(part, TiffPage):
            self._raw_offset = page.dataoffsets[0] if page.is_final else None
        else:
            self._raw_offset = part.dataoffset
        if self._raw_offset is not None:
            self.chunks = 1, page.imagewidth
            return
        tiled = page.tiledepth, page.tilelength, page.tilewidth
        self._sides = tiled if page.is_tiled else (1, page.rowsperstrip, page.imagewidth)
        lengths = zip(page.shaped[1:4], self._sides, strict=True)
        self._counts = page.shaped[0], *(ceil(length / side) for length, side in lengths)
        self.chunks = self._sides[1:] if self._has_windows() else None
        self._decode = page.decode
        self._tables = [each.jpegtables for each in self._pages]

    def read(self, box: Box) -> np.ndarray:
        """`box` has a slice for each of the part's own axes."""
        if self._raw_offset is not None:
            return self._read_raw(box)
        if self.chunks is None or self._leading is None:
            return self._whole[box]
        rows, columns = (box[self.axes.index(axis)] for axis in "YX")
        leading = self._leading
        numbers = np.arange(len(self._pages)).reshape(self.shape[:leading])
        numbers = np.asarray(numbers[box[:leading]])
        pages = [self._read_page(int(number), rows, columns) for number in numbers.flat]
        window = stacked(pages)
        within = list(zip(self.axes, self.shape, box, strict=True))[leading:]
        lengths = [side.stop - side.start if a in "YX" else length for a, length, side in within]
        rest = [slice(None) if axis in "YX" else side for axis, _, side in within]
        return window.reshape(*numbers.shape, *lengths)[(*[slice(None)] * leading, *rest)]

    def _has_windows(self) -> bool:
        page, sizes = self._page, dict(zip(self.axes, self.shape, strict=True))
        if any(len(each.dataoffsets) < prod(self._counts) for each in self._pages):
            raise UnreadableError(TRUNCATED)
        segment_bytes = prod(self._sides) * page.shaped[-1] * page.dtype.itemsize
        are_planes = self._leading is not None and (sizes["Y"], sizes["X"]) == page.shaped[2:4]
        return are_planes and segment_bytes <= _LARGEST_SEGMENT

    @cached_property
    def _whole(self) -> np.ndarray:
        file = self._page.parent
        file.filehandle.open()
        with file:
            return self._part.asarray(maxworkers=1).reshape(self.shape)

    def _read_raw(self, box: Box) -> np.ndarray:
        file, dtype = self._page.parent, self._page.dtype
        stored = dtype.newbyteorder(file.byteorder)
        mapped = np.memmap(file.filehandle.path, stored, "r", self._raw_offset or 0, self.shape)
        return np.array(mapped[box], dtype)

    def _read_page(self, number: int, rows: slice, columns: slice) -> np.ndarray:
        """As tifffile shapes it: separate samples, depth, rows, columns, contiguous samples."""
        page, (separate, depth, *_, samples) = self._pages[number], self._page.shaped
        box = slice(0, separate), slice(0, depth), rows, columns
        shape = *shape_of(box), samples
        window = np.full(shape, self._fill, self._page.dtype)
        spans = zip(box, (1, *self._sides), strict=True)
        places = product(*(range(side.start // n, ceil(side.stop / n)) for side, n in spans))
        jpeg = {"jpegtables": self._tables[number], "jpegheader": self._page.jpegheader}
        with Path(page.parent.filehandle.path).open("rb") as file:
            for place in places:
                index = int(np.ravel_multi_index(place, self._counts))
                if not (page.dataoffsets[index] and page.databytecounts[index]):
                    continue
                file.seek(page.dataoffsets[index])
                data, corner, _ = self._decode(file.read(page.databytecounts[index]), index, **jpeg)
                covered = [
                    slice(at, at + n)
                    for at, n in zip(corner[:4], (1, *data.shape[:3]), strict=True)
                ]
                in_window, in_segment = overlap(box, tuple(covered))
                window[in_window] = data[None][in_segment]
        return window
