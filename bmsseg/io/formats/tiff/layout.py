"""Which pages of a TIFF file make up its image, and what their axes are. Nothing is decoded."""

import json
import struct
from collections import defaultdict
from collections.abc import Sequence
from math import prod
from operator import add
from typing import Any, NamedTuple

from tifffile import PLANARCONFIG, TIFF, TiffFile, TiffPage, TiffPageSeries

from bmsseg.base.errors import UnreadableError
from bmsseg.io.messages import TRUNCATED
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import check_resolution, choose_position, choose_series

Part = TiffPage | TiffPageSeries
# From tifffile's letters: wavelengths and lifetimes are channels, and a page number says nothing.
_AXES = {axis: axis for axis in "TZYXCSQ"} | {"E": "C", "H": "C", "I": "Q"}
_NOT_THE_SLIDE = ("thumbnail", "label", "macro", "label image", "macro image", "overview")


class PageLayout(NamedTuple):
    parts: list[Part]  # one page, one hyperstack, or the pages of a stack
    outer: list[tuple[str, int]]  # the axes along which the parts lie
    full: TiffPage  # the first page at full size, which has the metadata
    mask: TiffPage | None = None  # GDAL's internal mask
    series: int = 0
    position: int = 0
    levels: Sequence[tuple[int, int]] = ()  # their rows and columns


def layout_of(tiff: TiffFile, options: ReadOptions) -> PageLayout:
    if (tiff.is_imagej or tiff.is_shaped) and _has_added_pages(tiff):
        return _by_pages(tiff, options, _described_axes(tiff))
    first = tiff.series[0]
    one_page = (first.axes, first.shape) == (first.keyframe.axes, first.keyframe.shape)
    plain = first.kind in ("generic", "uniform", "geotiff")
    if plain or (one_page and first.kind in ("shaped", "imagej")):
        return _by_pages(tiff, options, [])
    return _by_series(tiff, options)


def axes_of(part: Part) -> str:
    """The part's axes, with S for a band axis that is stored as the samples of a pixel."""
    axes, page = "".join(_AXES.get(axis, "P") for axis in part.axes), part.keyframe
    if page.samplesperpixel == 1 or "S" in axes:
        return axes
    position = len(axes) - (1 if page.planarconfig == PLANARCONFIG.CONTIG else len(page.shape))
    if position < 0 or axes[position] != "C":
        return axes
    return axes[:position] + "S" + axes[position + 1 :]


def axes_over_pages(shape: tuple[int, ...], pages: int) -> int | None:
    """How many leading axes run over the pages, if any do. The others lie within each."""
    return next((n for n in range(len(shape)) if prod(shape[:n]) == pages), None)


def as_pages(layout: PageLayout) -> PageLayout:
    """The same image, with each page as a part of its own."""
    series = layout.parts[0]
    if isinstance(series, TiffPage):
        return layout
    pages: list[Any] = list(series.pages)
    lead = axes_over_pages(series.shape, len(pages))
    if lead is None:
        raise ValueError("its pages are not the planes of its image")
    outer = list(zip(axes_of(series)[:lead], series.shape, strict=False))
    return layout._replace(parts=[page.aspage() for page in pages], outer=outer)


def _has_added_pages(tiff: TiffFile) -> bool:
    """GDAL's overviews and masks, with which tifffile cannot match a description."""
    last = tiff.pages[-1].aspage()
    return last.is_reduced or last.is_mask


def _by_series(tiff: TiffFile, options: ReadOptions) -> PageLayout:
    numbers = [
        number
        for number, each in enumerate(tiff.series)
        if not (number and (each.keyframe.is_reduced or each.name.lower() in _NOT_THE_SLIDE))
    ]
    images = [
        (each.name, prod(n for a, n in zip(axes_of(each), each.shape, strict=True) if a == "P"))
        for each in (tiff.series[number] for number in numbers)
    ]
    index, position = choose_position(images, options.series)
    series = tiff.series[numbers[index]]
    check_resolution(options.resolution, len(series.levels))
    level = series.levels[options.resolution]
    sizes = [_size(each.keyframe) for each in series.levels]
    return PageLayout([level], [], series.keyframe, None, numbers[index], position, sizes)


def _by_pages(tiff: TiffFile, options: ReadOptions, described: list[tuple[str, int]]) -> PageLayout:
    """Each kind of full-size page is an image, and several pages of a kind are a stack."""
    pages = [page.aspage() for page in tiff.pages]
    images = [page for page in pages if not (page.is_reduced or page.is_mask)]
    if not images and pages[0].subifds:
        raise UnreadableError("it looks like a camera's raw file; develop it to TIFF or JPEG")
    kinds = defaultdict(list)
    for page in images or pages[:1]:
        kinds[page.shape, page.dtype, page.photometric, page.extrasamples].append(page)
    names = [" x ".join(map(str, shape)) for shape, *_ in kinds]
    alike = list(kinds.values())[choose_series(names, options.series, "kinds of page")]
    first, levels = alike[0], [alike]
    if len(kinds) == 1:
        levels += _smaller_levels(alike, [page for page in pages if page is not first])
    check_resolution(options.resolution, len(levels))
    parts: list[Any] = levels[options.resolution]
    size = _size(parts[0])
    mask = next((page for page in pages[1:] if page.is_mask and page.shape == size), None)
    if prod(length for _, length in described) != len(parts):
        described = [("Q", len(parts))]
    outer, sizes = [pair for pair in described if pair[1] > 1], [_size(of[0]) for of in levels]
    return PageLayout(parts, outer, first, mask, levels=sizes)


def _size(page: TiffPage) -> tuple[int, int]:
    return page.imagelength, page.imagewidth


def _smaller_levels(full: list[TiffPage], others: list[TiffPage]) -> list[list[TiffPage]]:
    """Those that have a page for each of the full size."""
    levels = defaultdict(list)
    for page in [*others, *(child.aspage() for each in full for child in each.pages or ())]:
        if page.is_reduced and not page.is_mask:
            levels[page.imagewidth].append(page)
    return [levels[width] for width in sorted(levels)[::-1] if len(levels[width]) == len(full)]


def _described_axes(tiff: TiffFile) -> list[tuple[str, int]]:
    """The axes that run over pages, by ImageJ's or tifffile's description."""
    page = tiff.pages.first
    if fields := tiff.imagej_metadata:
        names = {"T": "frames", "Z": "slices", "C": "channels"}
        return [(axis, fields.get(name, 1)) for axis, name in names.items()]
    description = page.shaped_description or ""
    fields = json.loads(description) if description.startswith("{") else {}
    shape = fields.get("shape", [])
    sizes = zip(fields.get("axes", "Q" * len(shape)), shape, strict=True)
    return [(_AXES.get(axis, "Q"), length) for axis, length in sizes][: -len(page.shape)]


def check_directories(tiff: TiffFile) -> None:
    """The chain of pages must end, and the first page must have the values of all its tags."""
    if len(tiff.pages) == 0 or not _chain_ends(tiff) or _lacks_values(tiff, tiff.pages.first):
        raise UnreadableError(TRUNCATED)


def check_complete(parts: list[TiffPage | TiffPageSeries]) -> None:
    for part in parts:
        for page in [part] if isinstance(part, TiffPage) else part.pages:
            if page is None:
                raise UnreadableError("some planes are missing; keep the files of a set together")
            if max(map(add, page.dataoffsets, page.databytecounts)) > page.parent.filehandle.size:
                raise UnreadableError(TRUNCATED)
        size = part.keyframe.parent.filehandle.size
        start = None if isinstance(part, TiffPage) else part.dataoffset
        if start is not None and start + part.nbytes > size:
            raise UnreadableError(TRUNCATED)
    fields = parts[0].keyframe.parent.imagej_metadata or {}
    found = sum(prod(part.shape) // prod(part.keyframe.shape) for part in parts)
    if found * parts[0].keyframe.samplesperpixel < fields.get("images", 1):
        raise UnreadableError(TRUNCATED)


def _chain_ends(tiff: TiffFile) -> bool:
    if tiff.is_scanimage:  # whose chain breaks at 2 GB, so that tifffile does not follow it
        return True
    if tiff.pages.next_page_offset is None:  # tifffile gave up
        return False
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    return tiff.filehandle.read(tiff.tiff.offsetsize) == bytes(tiff.tiff.offsetsize)


def _lacks_values(tiff: TiffFile, page: TiffPage) -> bool:
    file, form = tiff.filehandle, tiff.tiff
    file.seek(page.offset)
    (count,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    entries = file.read(count * form.tagsize)
    listed = (struct.unpack_from(form.tagformat1, entries, n * form.tagsize) for n in range(count))
    return any(kind in TIFF.DATA_FORMATS and code not in page.tags for code, kind in listed)
