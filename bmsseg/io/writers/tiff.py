"""Writing an array as TIFF."""

from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffWriter

from bmsseg.io.writers.tiff_layout import TiffLayout

_CLASSIC_BYTES = 2**32 - 2**27  # offsets have 32 bits; leave room for tags and for bad compression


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


def tiff_writer(path: Path, size: int) -> TiffWriter:
    """Plain ImageJ cannot read BigTIFF, so that is only for a file that could pass 4 GB."""
    return TiffWriter(path, bigtiff=size > _CLASSIC_BYTES, ome=False, shaped=False)
