"""Open a file once: tell its format, read its header, and leave the pixels for later."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg.base.errors import UnreadableError, spelled
from bmsseg.base.geometry import Box
from bmsseg.image.picture import Picture, bare_picture, stand_in
from bmsseg.io.arranging import Arrangement
from bmsseg.io.catalogue import format_of
from bmsseg.io.finding import Found
from bmsseg.io.messages import StrPath, reading
from bmsseg.io.projecting import projected
from bmsseg.io.read_options import ALL, ReadOptions
from bmsseg.io.sidecars import sidecars_of
from bmsseg.io.stored import (
    LazyPicture,
    SeveralSeriesError,
    Stored,
    check_resolution,
    choose_series,
)


def open_image(
    path: StrPath, options: ReadOptions, name: StrPath | None = None, *, quiet: bool = False
) -> LazyPicture:
    """Only formats that decode at once heed `max_pixels` here. Messages call the file `name`."""
    name = path if name is None else name
    with reading(name, quiet=quiet):
        given = Path(path)
        # Workers have working folders of their own. A link's sidecars are beside the link.
        keep_link = given.is_symlink() and sidecars_of(given)
        real = given.parent.resolve() / given.name if keep_link else _resolved(given)
        image = _arranged(real, options)
        image = image._replace(read=_WindowReader(real, name, options, real.stat().st_size, image))
    return projected(image, name) if options.project else image


def _resolved(path: Path) -> Path:
    path.stat()  # says what is wrong with a missing file, or a loop of links
    return path.resolve()


def _arranged(path: Path, options: ReadOptions) -> LazyPicture:
    smallest = options.resolution < 0
    stored = _stored(path, options := replace(options, resolution=max(options.resolution, 0)))
    if smallest and stored.levels[1:]:
        stored = _stored(path, options := replace(options, resolution=len(stored.levels) - 1))
    if stored.dtype.kind not in "biuf":
        raise UnreadableError(
            f"its {stored.dtype} values are not real numbers; save their magnitude, or one field"
        )
    if 0 in stored.shape:
        raise UnreadableError("it has no pixels")
    if len(stored.shape) not in (2, 3, 4) and not (stored.axes or options.axes):
        raise UnreadableError(
            f"its shape is {stored.shape}; an image has 2, 3 or 4 axes, unless "
            f"{spelled('axes')} names them"
        )
    has_fill = stored.nodata is not None and not np.isnan(stored.nodata)
    needs_axes = options.project or options.likely_timed or options.alpha == "band"
    if stored.axes or options.axes or has_fill or options.nodata or needs_axes:
        arrangement = Arrangement(stored, options)
        return LazyPicture(arrangement.header, arrangement.read, arrangement.chunks)
    header = bare_picture(stand_in(stored.shape, stored.dtype))
    return LazyPicture(
        header, lambda box: bare_picture(np.asarray(stored.read(box).values)), stored.chunks
    )


def _stored(path: Path, options: ReadOptions) -> Stored:
    known = format_of(path)
    if "series" not in known.choices:
        choose_series([""], options.series)
    if "resolution" not in known.choices:
        check_resolution(options.resolution, 1)
    if known.driver and not known.module.startswith("gdal") and sidecars_of(path):
        from bmsseg.io.formats.gdal.raster import open_described

        if described := open_described(path, known.driver, options):
            return described
    return known.reader().open_file(path, options)


@dataclass(frozen=True, eq=False)
class _WindowReader:
    """Reads an opened file. Sent to another process, it opens the file again there."""

    path: Path
    name: StrPath
    options: ReadOptions
    size: int
    opened: LazyPicture | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _WindowReader, (self.path, self.name, self.options, self.size)

    def __call__(self, box: Box) -> Picture:
        with reading(self.name, quiet=True):
            status = self.path.stat()  # without its folder, Zarr would give its fill value
            # By size alone, as a copy on a worker's own disk may differ in time.
            if status.st_size != self.size and not self.path.is_dir():
                raise UnreadableError(
                    "it has changed during the run, or a worker sees another file there"
                )
            opened = self.opened or _reopened(self.path, self.options, status.st_mtime_ns)
            return opened.read(box)


@lru_cache(maxsize=2)  # an image and its mask; a large file's tables take long to parse
def _reopened(path: Path, options: ReadOptions, changed: int) -> LazyPicture:
    return _arranged(path, options)


def each_series(image: Found, options: ReadOptions) -> list[Found]:
    """The image itself, if it has one series or cannot be opened."""
    if image.series is not None:
        return [image]
    with suppress(OSError, ImportError, ValueError):
        try:
            open_image(image.path, replace(options, series=ALL, stack=None), quiet=True)
        except SeveralSeriesError as error:
            return [_series_of(image, number, name) for number, name in enumerate(error.names)]
    return [image]


def _series_of(image: Found, number: int, name: str) -> Found:
    title = f"{number}: {name.replace('/', ' ')}" if name else number
    return image._replace(name=f"{image.name} [{title}]", series=number)
