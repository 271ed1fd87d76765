"""Writing an array as TIFF."""

from collections.abc import Callable
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from imagecodecs import deflate_encode
from tifffile import TiffWriter

from bmsseg.base.threads import in_threads
from bmsseg.io.writers.tiff_layout import TiffLayout

_CLASSIC_BYTES = 2**32 - 2**27  # offsets have 32 bits; leave room for tags and for bad compression
_STRIP_BYTES, _STRIPS_AT_ONCE = 2**18, 4  # few enough to stay in the cache from painting to packing


def write_tiff(
    path: Path, layout: TiffLayout, bands: np.ndarray, mask: np.ndarray, threads: int = 1
) -> None:
    """`bands` has the shape of `mask`, and bands last."""
    planes = (-1, *mask.shape[-2:])
    parts = layout.pages_of(bands.reshape(*planes, bands.shape[-1]), mask.reshape(planes))
    with tiff_writer(path, parts[0].nbytes) as writer:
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
    with tiff_writer(path, height * row_bytes) as writer, closing(parts):
        strips, shape = chain.from_iterable(parts), series.squeezed
        writer.write(strips, shape=shape, dtype=series.dtype, rowsperstrip=step, **series.tags)


def tiff_writer(path: Path, size: int) -> TiffWriter:
    """Plain ImageJ cannot read BigTIFF, so that is only for a file that could pass 4 GB."""
    return TiffWriter(path, bigtiff=size > _CLASSIC_BYTES, ome=False, shaped=False)
