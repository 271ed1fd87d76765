"""Writing an array as TIFF, and reading back the settings in a labels file."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile, TiffWriter

from bmsseg.base.errors import UnreadableError
from bmsseg.io.messages import StrPath, reading
from bmsseg.io.writers.tiff_layout import LABELS_FORMAT, RECORD_PREFIX, TiffLayout

_CLASSIC_BYTES = 2**32 - 2**27  # offsets have 32 bits; leave room for tags and for bad compression


def write_tiff(path: Path, layout: TiffLayout, bands: np.ndarray, mask: np.ndarray) -> None:
    """`bands` has the shape of `mask`, and bands last."""
    planes = (-1, *mask.shape[-2:])
    parts = layout.pages_of(bands.reshape(*planes, bands.shape[-1]), mask.reshape(planes))
    with tiff_writer(path, parts[0].nbytes) as writer:
        for series, pages in zip(layout.series, parts, strict=True):
            writer.write(pages.reshape(series.squeezed), **series.tags)


def tiff_writer(path: Path, size: int) -> TiffWriter:
    """Plain ImageJ cannot read BigTIFF, so that is only for a file that could pass 4 GB."""
    return TiffWriter(path, bigtiff=size > _CLASSIC_BYTES, ome=False, shaped=False)


def read_record(path: StrPath) -> dict[str, Any]:
    """What a labels file says of its making: `format`, bmsseg's `version`, and `settings`."""
    with reading(path), TiffFile(Path(path)) as tiff:
        for line in tiff.pages.first.description.splitlines():
            if line.startswith(RECORD_PREFIX):
                record = json.loads(line.removeprefix(RECORD_PREFIX))
                if record["format"] > LABELS_FORMAT:
                    raise UnreadableError("a newer bmsseg wrote it; upgrade to read its settings")
                return record
        raise UnreadableError("it is not a labels file written by bmsseg")
