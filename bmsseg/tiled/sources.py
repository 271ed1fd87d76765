"""Whatever holds pixels, as tasks that fetch a window of it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import uuid4

import dask
import numpy as np

from bmsseg.boxes import Box, cells_under, overlap, shape_of
from bmsseg.errors import warn
from bmsseg.io.limits import MAX_PIXELS
from bmsseg.io.messages import printable
from bmsseg.io.raster import NoWindowsError, Raster, array_raster, bare_picture, stand_in
from bmsseg.io.read import as_mask, read_image
from bmsseg.io.windows import open_raster
from bmsseg.picture import Picture
from bmsseg.tiled.running import Graph, Job
from bmsseg.validation import real_array

if TYPE_CHECKING:
    from dask.array import Array

_LAZY_CHUNK = "16 MiB"


class Source(NamedTuple):
    header: Picture  # without a mask, and its pixels may have no values
    fetch: Callable[[Box], Job]  # the job gives a `Picture`
    grain: tuple[int, ...]  # the shape of what a window's task has to decode together
    lazy: Callable[[], "Array"]  # all the pixels; on demand, as dask.array is slow to import
    graph: Graph | None = None  # that of a Dask array, to which its jobs refer


def is_path(value: Any) -> bool:
    return isinstance(value, str | PathLike)


def open_source(name: str, given: Any, max_pixels: int | None = MAX_PIXELS) -> Source:
    """`max_pixels` is for a file that can only be read whole."""
    if is_path(given):
        given = _open_file(given, max_pixels)
    if isinstance(given, Raster):
        return _stored(given)
    if isinstance(given, Picture):
        return _in_memory(given)
    if not (hasattr(given, "shape") and hasattr(given, "dtype")):
        raise TypeError(
            f"{name} must be a Dask, Zarr or NumPy array, or a path, not {type(given).__name__}"
        )
    real_array(name, np.empty(0, given.dtype))
    if dask.is_dask_collection(given):
        return _chunked(name, given)
    if isinstance(given, np.ndarray):
        return _in_memory(bare_picture(given))
    return _stored(array_raster(given))


def open_mask(given: Any, max_pixels: int | None = MAX_PIXELS) -> Source:
    """An array as it is, or a file as `read_mask` takes it."""
    if not is_path(given):
        return open_source("mask", given if hasattr(given, "shape") else real_array("mask", given))
    opened = _open_file(given, max_pixels)
    if isinstance(opened, Picture):
        return _in_memory(bare_picture(as_mask(opened)))
    shape = opened.header.pixels.shape
    ndim = len(shape) - (opened.header.channel_axis is not None and not opened.header.bare)
    read = partial(_read_mask, opened.read, tuple(slice(0, bands) for bands in shape[ndim:]))
    header = bare_picture(stand_in(shape[:ndim], np.dtype(bool)))
    return _stored(Raster(header, read, opened.grain[:ndim]))


def _open_file(path: Any, max_pixels: int | None) -> Raster | Picture:
    try:
        return open_raster(path)
    except NoWindowsError as error:
        warn(
            f"{printable(path)} is read whole, as {error}: to save memory, convert it with "
            "gdal_translate -co TILED=YES -co COMPRESS=DEFLATE"
        )
    return read_image(path, max_pixels=max_pixels)


def _read_mask(read: Callable[[Box], Picture], bands: Box, box: Box) -> Picture:
    return bare_picture(as_mask(read((*box, *bands))))


def _stored(raster: Raster) -> Source:
    """Each task reads its own window, so that no pixels wait in Dask's memory or travel."""
    lazy = partial(_as_lazy, raster.header.pixels, raster.read, raster.grain)
    return Source(
        raster.header, lambda box: Job((partial(raster.read, box),), {}), raster.grain, lazy
    )


def _in_memory(picture: Picture) -> Source:
    def fetch(box: Box) -> Job:
        mask = None if picture.mask is None else picture.mask[box[: picture.mask.ndim]]
        return Job((partial(Picture, pixels=picture.pixels[box], mask=mask),), {})

    grain = (1,) * picture.pixels.ndim
    lazy = partial(_as_lazy, picture.pixels, lambda box: bare_picture(picture.pixels[box]), grain)
    return Source(replace(picture, mask=None), fetch, grain, lazy)


class _Sliced:
    """What `from_array` takes without making a copy."""

    def __init__(self, like: np.ndarray, read: Callable[[Box], Picture], grain: Any) -> None:
        self.shape, self.dtype, self.ndim, self.chunks = like.shape, like.dtype, like.ndim, grain
        self._read = read

    def __getitem__(self, box: Box) -> np.ndarray:
        return self._read(box).pixels


def _as_lazy(like: np.ndarray, read: Callable[[Box], Picture], grain: tuple[int, ...]) -> "Array":
    from dask.array import from_array

    meta = (np.ma if np.ma.isMaskedArray(like) else np).empty((0,) * like.ndim, like.dtype)
    chunks = _LAZY_CHUNK if like.size else -1
    sliced = _Sliced(like, read, grain)
    return from_array(sliced, chunks, name=False, asarray=False, fancy=False, meta=meta)


def _chunked(name: str, given: Any) -> Source:
    from dask.array import asanyarray

    array = asanyarray(given)
    if np.isnan(array.shape).any():
        raise ValueError(f"{name} has chunks of unknown size: call its compute_chunk_sizes() first")
    cuts = [(0, *accumulate(lengths)) for lengths in array.chunks]

    def fetch(box: Box) -> Job:
        # Pieces are cut by tasks of their own, so that a large chunk is let go at once.
        pieces, places, label = {}, [], f"cut-{uuid4().hex}"
        for place, chunk in cells_under(box, cuts):
            in_window, in_chunk = overlap(box, chunk)
            pieces[label, *place] = (partial(_cut, in_chunk), (array.name, *place))
            places.append(in_window)
        task = (partial(_assemble, shape_of(box), array.dtype, places), *pieces)
        return Job(task, pieces)

    header = bare_picture(stand_in(array.shape, array.dtype))
    return Source(header, fetch, (1,) * array.ndim, lambda: array, dict(array.__dask_graph__()))


def _cut(box: Box, chunk: np.ndarray) -> np.ndarray:
    piece = chunk[box]
    return piece if piece.size == chunk.size else piece.copy()


def _assemble(shape: tuple[int, ...], dtype: np.dtype, places: list[Box], *pieces: Any) -> Picture:
    window = (np.ma if any(map(np.ma.isMaskedArray, pieces)) else np).empty(shape, dtype)
    for place, piece in zip(places, pieces, strict=True):
        window[place] = piece
    return bare_picture(window)
