"""How results are stored in TIFF, as keyword arguments for `tifffile.TiffWriter.write`.

These need only a shape and a type, so they serve a whole array and a stream of tiles alike.
Of `source` they use the metadata, never the pixels.
"""

import json
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from bmsseg._version import __version__
from bmsseg.io.tiff.geo import NODATA_TAG
from bmsseg.picture import Picture

LABELS_FORMAT = 1
RECORD_PREFIX = "bmsseg="  # starts the line of the description that holds the settings

# Deflate is the one good compression that plain ImageJ, napari and GDAL all read.
_STORAGE = {
    "compression": "zlib",
    "compressionargs": {"level": 1},
    "maxworkers": 1,
    "metadata": None,
    "software": f"bmsseg {__version__}",
}
_CLASSIC_BYTES = 2**32 - 2**27  # offsets have 32 bits; leave room for tags and for bad compression
_MASK_PAGE = 4  # NewSubfileType


def labels_dtype(n_regions: int) -> np.dtype:
    """The smaller of the two types that every viewer takes for labels."""
    return np.dtype(np.uint16 if n_regions <= np.iinfo(np.uint16).max else np.uint32)


def needs_bigtiff(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    """Whether the file could pass 4 GB. Plain ImageJ cannot read BigTIFF, so it is no default."""
    return prod(shape) * dtype.itemsize > _CLASSIC_BYTES


def labels_tags(
    shape: tuple[int, ...], n_regions: int, settings: Mapping[str, Any], source: Picture | None
) -> dict[str, Any]:
    """Tags for a label image or volume."""
    record = {"format": LABELS_FORMAT, "version": __version__, "settings": dict(settings)}
    lines = ["min=0", f"max={n_regions}", RECORD_PREFIX + json.dumps(record, default=_plain)]
    return {
        **_STORAGE,
        **_imagej_tags(shape, 1, source, lines),
        "photometric": "minisblack",
        "extratags": _geo_tags(source, 0),
    }


def raster_tags(bands: int, dtype: np.dtype, nodata: Any, source: Picture | None) -> dict[str, Any]:
    """Tags for one page of (rows, columns, bands), or of (rows, columns) for one band."""
    return {
        **_STORAGE,
        "photometric": "rgb" if bands == 3 and dtype.kind == "u" else "minisblack",
        "planarconfig": "contig" if bands > 1 else None,
        "extratags": _geo_tags(source, nodata),
    }


def hyperstack_tags(
    shape: tuple[int, ...], channels: int, nodata: Any, source: Picture | None, *, rgb: bool
) -> dict[str, Any]:
    """Tags for an ImageJ stack of spatial `shape`: a page for each plane and channel."""
    return {
        **_STORAGE,
        **_imagej_tags(shape, channels, source, ["mode=composite"] if channels > 1 else []),
        "photometric": "rgb" if rgb else "minisblack",
        "extratags": _geo_tags(source, nodata),
    }


def mask_tags() -> dict[str, Any]:
    """Tags for a page of bool that follows a raster: GDAL's internal mask."""
    return {**_STORAGE, "photometric": "mask", "subfiletype": _MASK_PAGE}


def _geo_tags(source: Picture | None, nodata: Any) -> list[Any]:
    tags = list(source.geotags) if source else []
    if nodata is not None:
        tags.append((NODATA_TAG, "s", 0, str(_plain(nodata)), True))
    return tags


def _imagej_tags(
    shape: tuple[int, ...], channels: int, source: Picture | None, more: list[str]
) -> dict[str, Any]:
    """ImageJ's description. tifffile's own `imagej=True` refuses 32-bit integers."""
    planes = prod(shape[:-2])
    lines = ["ImageJ=1.11a", f"images={planes * channels}", f"slices={planes}"]
    if channels > 1:
        lines += [f"channels={channels}", "hyperstack=true"]
    tags: dict[str, Any] = {}
    if source and source.spacing:
        *depth, height, width = map(float, source.spacing)
        lines += [f"spacing={size!r}" for size in depth]
        lines.append(f"unit={json.dumps(source.unit or 'pixel')[1:-1]}")  # Java's escapes
        tags = {"resolution": (1 / width, 1 / height), "resolutionunit": "none"}
    return {**tags, "description": "\n".join([*lines, *more, ""])}


def _plain(value: Any) -> Any:
    """NumPy values as Python's, and anything else that JSON lacks as text."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
