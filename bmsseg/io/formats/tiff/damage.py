"""Signs that a file has lost its end. tifffile carries on without it, or fills in zeros."""

import struct
from math import prod
from operator import add

from tifffile import TIFF, TiffFile, TiffPage, TiffPageSeries

from bmsseg.base.errors import UnreadableError
from bmsseg.io.messages import TRUNCATED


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
