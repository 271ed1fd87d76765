"""Writing labels and images as TIFF, and reading back the settings in a labels file."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile, TiffWriter

from bmsseg.io.messages import StrPath, UnreadableError, reading
from bmsseg.io.tiff import tags
from bmsseg.io.tiff.geo import is_nodata, nodata_as
from bmsseg.picture import Picture

_Page = tuple[np.ndarray, dict[str, Any]]


def write_labels(
    path: StrPath,
    labels: np.ndarray,
    *,
    settings: Mapping[str, Any],
    source: Picture | None = None,
) -> None:
    """Write a label image or volume, with `settings` and the spacing and place of `source`."""
    n_regions = int(labels.max())
    stored = labels.astype(tags.labels_dtype(n_regions))
    _write_pages(path, [(stored, tags.labels_tags(labels.shape, n_regions, settings, source))])


def read_record(path: StrPath) -> dict[str, Any]:
    """What a labels file says of its making: `format`, bmsseg's `version`, and `settings`."""
    with reading(path), TiffFile(Path(path)) as tiff:
        for line in tiff.pages.first.description.splitlines():
            if line.startswith(tags.RECORD_PREFIX):
                record = json.loads(line.removeprefix(tags.RECORD_PREFIX))
                if record["format"] > tags.LABELS_FORMAT:
                    raise UnreadableError("a newer bmsseg wrote it; upgrade to read its settings")
                return record
        raise UnreadableError("it is not a labels file written by bmsseg")


def write_bands(
    path: StrPath, bands: np.ndarray, mask: np.ndarray | None, source: Picture | None
) -> None:
    """Write an image or volume whose last axis is its bands."""
    nodata = nodata_as(source.nodata if source else None, bands.dtype)
    if bands.ndim == 4 or (source and source.spacing):
        _write_pages(path, [_hyperstack(bands, mask, nodata, source)])
        return
    count = bands.shape[-1]
    bands = mark_nodata(bands, mask, nodata)
    raster = bands if count > 1 else bands[..., 0]
    pages = [(raster, tags.raster_tags(count, bands.dtype, nodata, source))]
    if mask is not None and nodata is None:
        pages.append((mask, tags.mask_tags()))
    _write_pages(path, pages)


def mark_nodata(bands: np.ndarray, mask: np.ndarray | None, nodata: Any) -> np.ndarray:
    """Make any window equal `nodata`, a scalar of its type or None, exactly where it is masked.

    A pixel in use that happens to equal it moves by the least step, as in GDAL's own tools.
    """
    if nodata is None:
        return bands
    marked = bands.copy()
    if bands.dtype.kind == "f":
        neighbor = np.nextafter(nodata, bands.dtype.type(0 if nodata else 1))
    else:
        neighbor = nodata - 1 if nodata > 0 else nodata + 1
    marked[is_nodata(bands, nodata)] = neighbor
    if mask is not None:
        marked[~mask] = nodata
    return marked


def _hyperstack(
    bands: np.ndarray, mask: np.ndarray | None, nodata: Any, source: Picture | None
) -> _Page:
    if mask is not None and nodata is None:  # a stack has no room for a mask page
        nodata = spare_value(bands[mask])
    bands = mark_nodata(bands, mask, nodata)
    shape, count = bands.shape[:-1], bands.shape[-1]
    if count == 3 and bands.dtype == np.uint8:
        return bands, tags.hyperstack_tags(shape, 1, nodata, source, rgb=True)
    pages = np.moveaxis(bands, -1, -3).reshape(-1, *shape[-2:])
    return pages, tags.hyperstack_tags(shape, count, nodata, source, rgb=False)


def spare_value(pixels: np.ndarray) -> Any:
    """A value to stand for nodata: if possible, one that no pixel has."""
    if pixels.dtype.kind == "f":
        return pixels.dtype.type(np.nan)
    limits = np.iinfo(pixels.dtype)
    ends = [pixels.dtype.type(limits.min), pixels.dtype.type(limits.max)]
    return next((end for end in ends if not is_nodata(pixels, end).any()), ends[0])


def _write_pages(path: StrPath, pages: list[_Page]) -> None:
    bigtiff = tags.needs_bigtiff(pages[0][0].shape, pages[0][0].dtype)
    with TiffWriter(Path(path), bigtiff=bigtiff, ome=False, shaped=False) as writer:
        for data, page_tags in pages:
            writer.write(data, **page_tags)
