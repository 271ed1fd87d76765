"""Reading a TIFF file by windows, each as the same window of the whole image would be."""

from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from tifffile import TiffFile

from bmsseg.boxes import Box
from bmsseg.io.assemble import upright_picture
from bmsseg.io.messages import UnreadableError
from bmsseg.io.orientation import TRANSPOSED, UPRIGHT, upright
from bmsseg.io.raster import Raster, stand_in
from bmsseg.io.tiff.layout import layout_of
from bmsseg.io.tiff.read import bands_of, stacked
from bmsseg.io.tiff.samples import meaning_of
from bmsseg.io.tiff.segments import StoredPart
from bmsseg.picture import Picture

_Stamp = tuple[int, int]  # bytes, and the time of the last change


class _Directory:
    """All that a file says before its pixels."""

    def __init__(self, path: Path) -> None:
        with TiffFile(path) as tiff:
            self.layout = layout = layout_of(tiff)
            meanings = [meaning_of(part.keyframe) for part in layout.parts]
            self.parts = [
                (StoredPart(part, meaning.nodata), meaning)
                for part, meaning in zip(layout.parts, meanings, strict=True)
            ]
            self.mask = None if layout.mask_page is None else StoredPart(layout.mask_page)

    def turned(self, sides: tuple[int, ...]) -> tuple[int, ...]:
        swapped = self.layout.orientation in TRANSPOSED
        return (*sides[:-2], sides[-1], sides[-2]) if swapped else sides

    def read(self, box: Box) -> Picture:
        """`box` is spatial, and refers to the upright image."""
        planes = box[0] if len(box) == 3 else slice(0, 1)
        rows, columns = self._as_stored(box[-2:])
        parts, planes = (
            (self.parts[planes], slice(0, 1)) if self.parts[1:] else (self.parts, planes)
        )
        windows = [bands_of(p.read(planes, rows, columns), p.axes, means) for p, means in parts]
        bands, mask = stacked(windows)
        if bands.ndim == len(box):  # a single plane of a volume
            bands, mask = bands[None], None if mask is None else mask[None]
        if self.mask is not None:
            shown = self.mask.read(planes, rows, columns) > 0
            mask = shown if mask is None else mask & shown
        return upright_picture(bands, mask, self.layout.orientation)

    def _as_stored(self, box: Box) -> list[slice]:
        shape, sides = self.layout.shape[-2:], []
        for places in np.indices(shape, sparse=True):
            seen = upright(np.broadcast_to(places, shape), self.layout.orientation)[box]
            ends = int(seen[0, 0]), int(seen[-1, -1])
            sides.append(slice(min(ends), max(ends) + 1))
        return sides


def open_tiff(path: Path) -> Raster:
    """Call it inside `reading`."""
    directory = _Directory(path)
    layout = directory.layout
    if 0 in layout.shape:
        raise UnreadableError("it has no pixels")
    part, meaning = directory.parts[0]
    corner = upright_picture(*bands_of(part.blank_pixel(), part.axes, meaning), UPRIGHT)
    bands = corner.pixels.shape[2:]
    pixels = stand_in((*directory.turned(layout.shape), *bands), corner.pixels.dtype)
    grain = directory.turned((1, *part.grain)[-len(layout.shape) :])
    header = replace(corner, pixels=pixels, mask=None, **layout.metadata)
    return Raster(header, partial(_read, path, _stamp(path)), (*grain, *bands))


def _stamp(path: Path) -> _Stamp:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@lru_cache(maxsize=2)  # an image and its mask; a large file's tables take long to parse
def _directory(path: Path, stamp: _Stamp) -> _Directory:
    return _Directory(path)


def _read(path: Path, first_seen: _Stamp, box: Box) -> Picture:
    stamp = _stamp(path)
    if stamp[0] != first_seen[0]:  # a copy on a worker's own disk may differ in time
        raise UnreadableError("it has changed during the run, or a worker sees another file there")
    directory = _directory(path, stamp)
    ndim = len(directory.layout.shape)
    picture = directory.read(box[:ndim])
    return replace(picture, pixels=picture.pixels[..., box[-1]]) if box[ndim:] else picture
