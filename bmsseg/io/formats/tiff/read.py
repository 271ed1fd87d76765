"""Open a TIFF file: find its layout, and give its parts to tifffile or to GDAL."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffPage

from bmsseg.base.errors import UnreadableError
from bmsseg.base.geometry import Box
from bmsseg.image.place import ORIENTATION_TAG, UPRIGHT
from bmsseg.io.formats.tiff.layout import (
    PageLayout,
    Part,
    as_pages,
    axes_of,
    check_complete,
    check_directories,
    layout_of,
)
from bmsseg.io.formats.tiff.metadata import calibrated, read_lengths, read_names
from bmsseg.io.formats.tiff.ome import frame_times, own_description, pixels_of
from bmsseg.io.formats.tiff.samples import colour_model_of, interpret, only_gdal_reads
from bmsseg.io.formats.tiff.segments import StoredPart
from bmsseg.io.formats.tiff.tags import GDAL_METADATA, NODATA, PLACING
from bmsseg.io.nodata import nodata_as
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.sidecars import sidecars_of
from bmsseg.io.stored import Alpha, Samples, Stored, Trust, gathered

_SAYS_OF_VALUES = re.compile('role="(scale|offset)"|NODATA_VALUES')


def open_file(path: Path, options: ReadOptions) -> Stored:
    with _opened(path) as (tiff, description):
        layout = layout_of(tiff, options)
        check_complete(layout.parts)
        first, page = layout.parts[0], layout.parts[0].keyframe
        described = _described_by_gdal(path, layout, options)
        ome = None if description is None else pixels_of(description, tiff, layout.series)
        names = read_names(tiff, layout.series, ome)
        if described and isinstance(first, TiffPage) and not layout.outer:
            return replace(described, band_names=described.band_names or names)
        if tiff.is_ome and ome is None:
            raise UnreadableError("the file is damaged: its OME-XML is not well-formed")
        nodata = _nodata(layout.full)
        dialect = tiff.is_imagej or tiff.is_ome or tiff.is_lsm
        measured = bool(options.as_stored or dialect or described or nodata is not None)
        if only_gdal_reads(page):
            from bmsseg.io.formats.gdal.raster import open_page

            layout = as_pages(layout)
            parts = [open_page(part.keyframe, measured) for part in layout.parts]
        else:
            parts = [_by_tifffile(part, measured, nodata) for part in layout.parts]
        stored = _with_mask(_stacked(parts, layout.outer), layout.mask)
        lengths, fields = read_lengths(tiff, ome), tiff.imagej_metadata or {}
    full, stored = layout.full, replace(stored, metadata=described.metadata if described else {})
    if "cf" in fields:
        stored = calibrated(stored, fields, full.photometric == PHOTOMETRIC.MINISWHITE)
    shrunk = {"Y": full.imagelength / page.imagelength, "X": full.imagewidth / page.imagewidth}
    return replace(
        stored,
        position=layout.position,
        nodata=nodata,
        band_names=names,
        levels=layout.levels,
        # GDAL ignores the orientation, and its transform refers to the pixels as they are stored.
        orientation=UPRIGHT if described else int(full.tags.valueof(ORIENTATION_TAG, UPRIGHT)),
        lengths={
            axis: (size * shrunk.get(axis, 1), unit) for axis, (size, unit) in lengths.items()
        },
        times=() if ome is None else frame_times(ome),
    )


@contextmanager
def _opened(path: Path) -> Iterator[tuple[TiffFile, Element | None]]:
    """Of a set of OME-TIFF files, tifffile would give the first image, whichever file it opens."""
    with TiffFile(path) as tiff:
        check_directories(tiff)
        description, differs = own_description(tiff) if tiff.is_ome else (None, False)
        if description is None or not differs:
            yield tiff, description
            return
    with TiffFile(path, omexml=tostring(description, "unicode"), is_mmstack=False) as tiff:
        yield tiff, description


def _described_by_gdal(path: Path, layout: PageLayout, options: ReadOptions) -> Stored | None:
    """The first page as GDAL reads it, if that adds a place, a mask or a scale."""
    tags = layout.full.tags
    scaled = _SAYS_OF_VALUES.search(str(tags.valueof(GDAL_METADATA, "")))
    if not (scaled or any(code in tags for code in PLACING) or sidecars_of(path)):
        return None
    from bmsseg.io.formats.gdal.raster import open_described, page_name

    name = path if layout.full.index == 0 else page_name(layout.full)
    return open_described(path, "GTiff", options, name)


def _nodata(page: TiffPage) -> float | None:
    """`page.nodata` would be 0 where there is none."""
    text = str(page.tags.valueof(NODATA, "")).strip().replace(",", ".")
    for parse in (int, float):  # a float cannot hold every 64-bit integer
        with suppress(ValueError):
            return parse(text)
    return None


def _by_tifffile(part: Part, measured: bool, nodata: float | None) -> Stored:
    """With a pixel's samples as the last axis."""
    page, axes = part.keyframe, axes_of(part)
    model, at = colour_model_of(page, measured=measured), axes.find("S")
    count = part.shape[at] if at >= 0 else 1
    if count != page.samplesperpixel:  # planes, stored as if they were colours
        model = replace(model, photometric=PHOTOMETRIC.MINISBLACK, alpha=None, profile=None)
    assert page.dtype is not None
    segments = StoredPart(part, nodata_as(nodata, page.dtype))

    def read(box: Box) -> Samples:
        if at < 0:
            return interpret(segments.read(box[:-1])[..., None], model)
        window = segments.read((*box[:at], slice(0, count), *box[at:-1]))
        return interpret(np.moveaxis(window, at, -1), model)

    pixel, alpha = interpret(np.zeros((1, 1, count), page.dtype), model).values, None
    if model.alpha is not None:
        soft = pixel.dtype.kind == "u" and model.top == np.iinfo(pixel.dtype).max
        # tifffile tags any fourth channel so. ImageJ opens one of more than 8 bits as a channel.
        by_default = page.software.startswith("tifffile") or page.is_ome or pixel.itemsize > 1
        trust: Trust = "sure" if model.premultiplied else "unsure" if by_default else "likely"
        alpha = Alpha(model.alpha + pixel.size - count, trust, soft)
    others = axes.replace("S", "")
    sides = dict(zip("YX", segments.chunks or (), strict=False))
    return Stored(
        axes=others + "S",
        shape=(*(n for i, n in enumerate(part.shape) if i != at), pixel.size),
        dtype=pixel.dtype,
        read=read,
        chunks=segments.chunks and (*(sides.get(axis, 1) for axis in others), pixel.size),
        alpha=alpha,
    )


def _stacked(parts: list[Stored], outer: list[tuple[str, int]]) -> Stored:
    first, shape = parts[0], tuple(length for _, length in outer)
    if not outer:
        return first

    def read(box: Box) -> Samples:
        def one(place: tuple[int, ...]) -> Samples:
            return parts[np.ravel_multi_index(place, shape)].read(box[len(shape) :])

        return gathered(one, box[: len(shape)])

    return replace(
        first,
        axes="".join(axis for axis, _ in outer) + first.axes,
        shape=shape + first.shape,
        read=read,
        chunks=first.chunks and (1,) * len(shape) + first.chunks,
    )


def _with_mask(stored: Stored, page: TiffPage | None) -> Stored:
    if page is None or stored.axes != "YXS":
        return stored
    check_complete([page])
    mask = StoredPart(page)

    def read(box: Box) -> Samples:
        return stored.read(box)._replace(valid=mask.read(box[:2])[..., None] > 0)

    return replace(stored, read=read, masked=True)
