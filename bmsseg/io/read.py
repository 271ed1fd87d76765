"""Reading a whole image, from a path or from memory."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from bmsseg.base.errors import UnreadableError
from bmsseg.image.picture import Picture, shape_without_bands
from bmsseg.io.catalogue import format_of
from bmsseg.io.finding import Found
from bmsseg.io.messages import StrPath, reading
from bmsseg.io.opening import open_image
from bmsseg.io.read_options import (
    MAX_PIXELS,
    AlphaUse,
    Projection,
    ReadOptions,
    Stack,
    check_pixels,
)
from bmsseg.io.stored import LazyPicture

ImageSource = StrPath | bytes | bytearray | memoryview | IO[bytes]


def read_image(
    path: ImageSource | Sequence[StrPath],
    *,
    max_pixels: int | None = MAX_PIXELS,
    nodata: float | Sequence[float] | None = None,
    axes: str | None = None,
    resolution: int = 0,
    series: int | str | None = None,
    alpha: AlphaUse = "auto",
    as_stored: bool = False,
    allow_remote: bool = False,
    stack: Stack | None = None,
    project: Projection | None = None,
) -> Picture:
    """Read an image as a viewer shows it, at full depth and with its metadata.

    Parameters
    ----------
    path : str, path, bytes or binary file object
        A file, a Zarr store or a folder of DICOM slices. The format is told by the content.
    max_pixels : int or None, default 500 million
        An image with more pixels is refused before it is decoded. None lifts the limit.
    nodata : float or several, optional
        The value of missing pixels, in place of the one that the file declares.
    axes : str, optional
        What the file's axes are, of T, Z, C, Y and X. "TYX" is a time series.
    resolution : int, default 0
        The level of a pyramid; 0 is the full size, and -1 the smallest.
    series : int or str, optional
        Which of several scenes or variables, counted from 0 or by name.
    alpha : "auto", "mask" or "band", default "auto"
        "band" keeps as data what is tagged as alpha; "mask" never does.
    as_stored : bool, default False
        Apply no palette, inversion or colour profile, as suits labels and weights.
    allow_remote : bool, default False
        Let a VRT file read from the network.
    stack : "bands", "time" or "depth", optional
        `path` is a list of files, or a folder, and they make one image. A folder's files are taken
        in natural order, with t2 before t10.
    project : "max", optional
        Make a volume 2-D: each pixel gets the highest value along z.

    Returns
    -------
    Picture
        Upright pixels without alpha; transparent and nodata pixels are False in its mask.

    Raises
    ------
    OSError
        The file cannot be opened.
    ValueError
        It is not an image, is damaged, is over the limit, or has no such series or resolution.
    ImportError
        Its format needs an extra that is not installed.

    Examples
    --------
    >>> import bmsseg
    >>> picture = bmsseg.read_image(b"P2 3 2 255 0 0 9 0 9 9 ")  # a small PGM file
    >>> picture.pixels.tolist()
    [[0, 0, 9], [0, 9, 9]]
    """
    options = ReadOptions(
        max_pixels=max_pixels,
        nodata=nodata,
        axes=axes,
        resolution=resolution,
        series=series,
        alpha=alpha,
        as_stored=as_stored,
        allow_remote=allow_remote,
        stack=stack,
        project=project,
    )
    if stack:
        found = find_image(path, stack)
        return load(open_found(found, options), found.members[0], max_pixels)
    with _as_file(path) as (file, name):
        return load(open_image(file, options, name), name, max_pixels)


def read_mask(path: ImageSource, *, max_pixels: int | None = MAX_PIXELS) -> np.ndarray:
    """Read an image as a mask: True where its stored values are not zero, transparent or nodata.

    `path` and `max_pixels`, which is 500 million by default, are as for `read_image`. The array
    has no place: to lay a mask on an image by its own, or to use outlines, give the path as `mask`.

    Examples
    --------
    >>> import bmsseg
    >>> bmsseg.read_mask(b"P2 3 1 255 0 0 9 ").tolist()
    [[False, False, True]]
    """
    from bmsseg.io.drawings.opening import reader_of
    from bmsseg.io.layers import open_mask

    with _as_file(path) as (file, name):
        if reader_of(Path(file)):
            with reading(name):
                raise UnreadableError("outlines have no pixels of their own; give the path as mask")
        return load(open_mask(file, max_pixels, name), name, max_pixels).pixels


def find_image(given: Any, stack: str | None) -> Found:
    """One path; or with `stack`, a folder or a list of paths."""
    if not stack:
        return Found.at(Path(given))
    from bmsseg.io.stacking import files_to_stack

    paths: list[Any] = [given] if isinstance(given, str | PathLike | bytes) else list(given)
    if not (paths and all(isinstance(path, str | PathLike) for path in paths)):
        raise TypeError("with stack, path must be a folder, or a list of one or more paths")
    files = files_to_stack(list(map(Path, paths)), stack)
    first = Path(paths[0]) if Path(paths[0]).is_dir() else files[0]
    return Found.at(first)._replace(members=tuple(files))


def open_found(found: Found, options: ReadOptions) -> LazyPicture:
    if not options.stack or (found.labels and not found.members):
        return open_image(found.path, options)
    from bmsseg.io.stacking import open_stack

    return open_stack(found.members or [found.path], options, listed=not found.path.is_dir())


def load(image: LazyPicture, name: StrPath, max_pixels: int | None) -> Picture:
    check_size(image, name, max_pixels)
    return image.load()


def check_size(image: LazyPicture, name: StrPath, max_pixels: int | None) -> None:
    with reading(name):
        check_pixels(shape_without_bands(image.header), max_pixels)


@contextmanager
def _as_file(source: Any) -> Iterator[tuple[StrPath, StrPath]]:
    """A path to read, and a name for messages. Some formats' libraries take only paths."""
    if isinstance(source, str | PathLike):
        yield source, source
        return
    from tempfile import TemporaryDirectory

    given = BytesIO(source) if isinstance(source, bytes | bytearray | memoryview) else source
    if not (hasattr(given, "read") and isinstance(given.read(0), bytes)):
        remedy = "; for several files, give stack" if isinstance(source, list | tuple) else ""
        raise TypeError(
            "path must be a path, bytes or a file opened in binary mode, not "
            f"{type(source).__name__}{remedy}"
        )
    name = getattr(given, "name", None)
    name = name if isinstance(name, str) else "the data"
    if getattr(given, "seekable", bool)():
        given.seek(0)
    with TemporaryDirectory(prefix="bmsseg-") as folder:
        copy = Path(folder, "image")
        with copy.open("wb") as file:
            shutil.copyfileobj(given, file)
        with reading(name):
            if format_of(copy).name == "VRT":  # an upload must not reach this machine's files
                raise UnreadableError("a VRT file points at others, so is read only by its path")
        yield copy, name
