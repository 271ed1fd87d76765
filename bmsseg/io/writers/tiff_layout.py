"""How a result lies in a TIFF file. It takes only shapes, and so serves arrays and tiles alike."""

import json
import sys
from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np
from tifffile import imagej_metadata_tag

from bmsseg._version import __version__
from bmsseg.image.picture import Picture
from bmsseg.io.finding import RECORD_PREFIX
from bmsseg.io.formats.tiff.tags import NODATA
from bmsseg.io.nodata import mark_nodata, nodata_as, spare_value

_FORMAT = 1

_BYTE_ORDER: Any = "<" if sys.byteorder == "little" else ">"
# Deflate is the one good compression that plain ImageJ, napari and GDAL all read.
_STORAGE = {
    "compression": "zlib",
    "compressionargs": {"level": 1},
    "maxworkers": 1,
    "metadata": None,
    "software": f"bmsseg {__version__}",
}
_MASK_PAGE = {**_STORAGE, "photometric": "mask", "subfiletype": 4}  # GDAL's internal mask


class Series(NamedTuple):
    """Pages of one kind."""

    shape: tuple[int, ...]  # pages, rows, columns, samples
    dtype: np.dtype
    tags: dict[str, Any]  # as `tifffile.TiffWriter.write` takes them

    @property
    def squeezed(self) -> tuple[int, ...]:
        pages, rows, columns, samples = self.shape
        plane = (rows, columns, samples) if samples > 1 else (rows, columns)
        return (pages, *plane) if pages > 1 else plane


class TiffLayout(NamedTuple):
    series: tuple[Series, ...]  # a second is the mask
    nodata: Any = None  # what to put where the image is masked
    with_gaps: tuple[int, ...] = ()  # the bands that may be missing elsewhere too

    @property
    def is_one_page(self) -> bool:
        return sum(series.shape[0] for series in self.series) == 1

    def pages_of(self, bands: np.ndarray, mask: np.ndarray) -> list[np.ndarray]:
        """What each series holds of a window of planes × rows × columns × bands."""
        bands = mark_nodata(viewable(bands), mask, self.nodata, self.with_gaps)
        if self.series[0].shape[-1] < bands.shape[-1]:  # a page for each plane and band
            bands = np.moveaxis(bands, -1, 1).reshape(-1, *bands.shape[1:3], 1)
        return [bands.astype(self.series[0].dtype, copy=False), mask[..., None]][: len(self.series)]


def viewable(bands: np.ndarray) -> np.ndarray:
    """The same values in a type that viewers open; True becomes 255."""
    if bands.dtype == np.bool_:
        return bands * np.uint8(255)
    native = bands.dtype.newbyteorder("=")
    return bands.astype(np.float32 if native == np.float16 else native, copy=False)


def labels_dtype(n_regions: int) -> np.dtype:
    """The smaller of the two types that every viewer takes for labels."""
    return np.dtype(np.uint16 if n_regions <= np.iinfo(np.uint16).max else np.uint32)


def labels_layout(
    shape: tuple[int, ...], n_regions: int, settings: Mapping[str, Any], source: Picture
) -> TiffLayout:
    record = {"format": _FORMAT, "version": __version__, "settings": dict(settings)}
    if source.band_names:
        record["band_names"] = list(source.band_names)
    lines = ["min=0", f"max={n_regions}", RECORD_PREFIX + json.dumps(record, default=_plain)]
    tags = {**_STORAGE, "photometric": "minisblack", "extratags": _geo_tags(source, 0)}
    if _frames_are_bands(source):
        tags |= {"planarconfig": "separate" if shape[0] > 1 else None, "description": lines[-1]}
    else:
        tags |= _imagej_tags(shape, 1, source, lines)
    return TiffLayout((Series((prod(shape[:-2]), *shape[-2:], 1), labels_dtype(n_regions), tags),))


def image_layout(
    shape: tuple[int, ...], colours: np.ndarray, masked: bool, source: Picture, alpha: bool = False
) -> TiffLayout:
    """`shape` is the labels'. `colours` × bands are those that the image is known to have.

    With `alpha` it has one more band, which is a channel like the others in a stack.
    """
    colours = viewable(colours)
    dtype, count, planes = colours.dtype, colours.shape[-1], prod(shape[:-2])
    nodata, one_page = nodata_as(source.nodata, dtype), len(shape) == 2 and not source.spacing
    if masked and nodata is None and not one_page:  # a stack has no room for a mask page
        nodata = spare_value(colours)
    tags: dict[str, Any] = {**_STORAGE, "extratags": _geo_tags(source, nodata)}
    samples, rgb, names = 1, False, tuple(source.band_names or ())
    if alpha:
        count, names = count + 1, names and (*names, "alpha")
    if one_page:
        samples, rgb = count, count - alpha == 3 and dtype.kind == "u"
        if alpha:
            tags["extrasamples"] = [*["unspecified"] * (count - (4 if rgb else 2)), "unassalpha"]
        tags["planarconfig"] = "contig" if count > 1 else None
    elif _frames_are_bands(source):
        tags["planarconfig"] = "separate" if planes * count > 1 else None
    else:
        rgb = count == 3 and dtype == np.uint8 and not (names or alpha)
        samples = 3 if rgb else 1
        more = ["mode=composite"] if count > samples else []
        tags |= _imagej_tags(shape, count // samples, source, more)
        if names:
            tags["extratags"] += imagej_metadata_tag({"Labels": list(names) * planes}, _BYTE_ORDER)
    scale, offset = (source.scale, source.offset) if source.scale and source.offset else ((), ())
    if scale or (names and (one_page or source.geotags)):
        from bmsseg.io.formats.gdal.placing import band_tags

        repeats = planes if _frames_are_bands(source) else 1
        tags["extratags"] += band_tags(scale * repeats, offset * repeats, names * repeats)
    tags["photometric"] = "rgb" if rgb else "minisblack"
    series = [Series((planes * count // samples, *shape[-2:], samples), dtype, tags)]
    if masked and nodata is None:
        series.append(Series((1, *shape, 1), np.dtype(bool), _MASK_PAGE))
    return TiffLayout(tuple(series), nodata)


def _frames_are_bands(source: Picture) -> bool:
    """A GIS shows only a file's first page, and expects the dates of a series as its bands."""
    return bool(source.geotags) and source.time_axis is not None


def _geo_tags(source: Picture, nodata: Any) -> list[Any]:
    tags = list(source.geotags)
    if nodata is not None:
        tags.append((NODATA, "s", 0, str(_plain(nodata)), True))
    return tags


def _imagej_tags(
    shape: tuple[int, ...], channels: int, source: Picture, more: list[str]
) -> dict[str, Any]:
    """ImageJ's description. tifffile's own `imagej=True` refuses 32-bit integers."""
    frames, planes = 1 if source.time_axis is None else shape[0], prod(shape[:-2])
    lines = ["ImageJ=1.11a", f"images={planes * channels}", f"slices={planes // frames}"]
    lines += [f"{name}={n}" for name, n in [("channels", channels), ("frames", frames)] if n > 1]
    if channels * frames > 1:
        lines.append("hyperstack=true")
    if source.interval:
        lines.append(f"finterval={source.interval!r}")
    tags: dict[str, Any] = {}
    if source.spacing:
        *depth, height, width = map(float, source.spacing)
        lines += [f"spacing={size!r}" for size in depth]
        lines.append(f"unit={json.dumps(source.unit or 'pixel')[1:-1]}")  # Java's escapes
        tags = {"resolution": (1 / width, 1 / height), "resolutionunit": "none"}
    return {**tags, "description": "\n".join([*lines, *more, ""])}


def _plain(value: Any) -> Any:
    """NumPy values as Python's, and anything else that JSON lacks as text."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
