"""Whatever holds pixels, as tasks that fetch a window of it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import uuid4

import dask
import numpy as np

from bmsseg.base.errors import warn
from bmsseg.base.geometry import Box, cells_under, overlap, shape_of
from bmsseg.base.options import Options
from bmsseg.base.validation import real_array
from bmsseg.image.alignment import Alignment, aligned, alignment_of
from bmsseg.image.arrays import by_dimension_names
from bmsseg.image.drawing import Drawing
from bmsseg.image.picture import (
    Picture,
    as_mask,
    bare_picture,
    header_of,
    shape_without_bands,
    stand_in,
    window_of,
    without_bands,
)
from bmsseg.io.formats.zarr import anchored
from bmsseg.io.layers import loaded_layer, marks_objects, open_mask
from bmsseg.io.messages import StrPath, printable
from bmsseg.io.opening import open_image
from bmsseg.io.read import load
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import LazyPicture, lazy_array
from bmsseg.pipeline.tiled.scheduler import Task, TaskGraph

if TYPE_CHECKING:
    from dask.array import Array

_LAZY_CHUNK = "16 MiB"


class Fetcher(NamedTuple):
    header: Picture  # its pixels have no values
    fetch: Callable[[Box], Task]  # the task gives a `Picture`
    chunks: tuple[int, ...]  # the shape of what a window's task has to decode together
    lazy: Callable[[], "Array"]  # all the pixels; on demand, as dask.array is slow to import
    graph: TaskGraph | None = None  # that of a Dask array, to which its tasks refer


def fetcher_for(given: Any, options: Options, name: str = "array") -> Fetcher:
    if isinstance(given, str | PathLike):
        reading = ReadOptions().suited_to(options)
        return file_fetcher(open_image(given, reading), given, reading.max_pixels)
    if named := by_dimension_names(given, options):
        fetcher = fetcher_for(named.pixels, options)
        return fetcher._replace(header=header_of(named))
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
    return _by_windows(lazy_array(anchored(given)))


def file_fetcher(image: LazyPicture, path: StrPath, max_pixels: int | None) -> Fetcher:
    """`max_pixels` is for a file that can only be read whole."""
    if image.chunks:
        return _by_windows(image)
    warn(
        f"{printable(path)} is read whole, as it is not stored in parts that can be read by "
        "themselves: to save memory, convert it with gdal_translate -co TILED=YES -co "
        "COMPRESS=DEFLATE"
    )
    return _in_memory(load(image, path, max_pixels))


def mask_fetcher(
    given: Any, image: Picture, channel_axis: int | None, max_pixels: int | None
) -> Fetcher:
    """An array as it is; or a file, a `Picture` or outlines, aligned with the image."""
    if marks_objects(Path(given)) if isinstance(given, str | PathLike) else _is_at_hand(given):
        given = loaded_layer("mask", given, max_pixels)
    if isinstance(given, Drawing):
        return _drawn(given, without_bands(image, channel_axis))
    if isinstance(given, Picture):
        return _in_memory(bare_picture(as_mask(aligned(given, image))))
    if not isinstance(given, str | PathLike):
        return fetcher_for(given, Options(channel_axis=None), "mask")
    mask = open_mask(given, max_pixels)
    if alignment := alignment_of(mask.header, image):
        sides = shape_without_bands(image)[-alignment.ndim :]
        shape = *mask.header.pixels.shape[: -alignment.ndim], *sides
        read = mask.read if mask.chunks else partial(window_of, load(mask, given, max_pixels))
        header = bare_picture(stand_in(shape, np.dtype(bool)))
        mask = LazyPicture(header, partial(_aligned_window, alignment, read), (1,) * len(shape))
    return file_fetcher(mask, given, max_pixels)


def _is_at_hand(mask: Any) -> bool:
    """Unlike an array of Dask or Zarr."""
    return isinstance(mask, np.ndarray) or not hasattr(mask, "shape")


def _drawn(drawing: Drawing, image: Picture) -> Fetcher:
    drawing, shape = drawing.on(image), image.pixels.shape
    if not drawing.reaches(shape):
        raise drawing.elsewhere()
    header = bare_picture(stand_in(shape, np.dtype(bool)))
    read = partial(_drawn_window, partial(drawing.mask, shape, image.time_axis == 0))
    return _by_windows(LazyPicture(header, read, (1,) * len(shape)))


def _drawn_window(paint: Callable[[Box], np.ndarray], box: Box) -> Picture:
    return bare_picture(paint(box))


def _aligned_window(alignment: Alignment, read: Callable[[Box], Picture], box: Box) -> Picture:
    return bare_picture(
        alignment.window(read, box[-alignment.ndim :]).pixels[box[: -alignment.ndim]]
    )


def _by_windows(image: LazyPicture) -> Fetcher:
    """Each task reads its own window, so that no pixels wait in Dask's memory or travel."""
    header, read, chunks = image
    assert chunks
    lazy = partial(_as_lazy, header.pixels, read, chunks)
    return Fetcher(header, lambda box: Task((partial(read, box),), {}), chunks, lazy)


def _in_memory(picture: Picture) -> Fetcher:
    def fetch(box: Box) -> Task:
        return Task((partial(replace, window_of(picture, box)),), {})

    chunks = (1,) * picture.pixels.ndim
    lazy = partial(_as_lazy, picture.pixels, partial(window_of, picture), chunks)
    return Fetcher(header_of(picture), fetch, chunks, lazy)


class _Sliced:
    """What `from_array` takes without making a copy."""

    def __init__(self, like: np.ndarray, read: Callable[[Box], Picture], chunks: Any) -> None:
        self.shape, self.dtype, self.ndim, self.chunks = like.shape, like.dtype, like.ndim, chunks
        self._read = read

    def __getitem__(self, box: Box) -> np.ndarray:
        return self._read(box).pixels


def _as_lazy(like: np.ndarray, read: Callable[[Box], Picture], chunks: tuple[int, ...]) -> "Array":
    from dask.array import from_array

    meta = (np.ma if np.ma.isMaskedArray(like) else np).empty((0,) * like.ndim, like.dtype)
    size = _LAZY_CHUNK if like.size else -1
    sliced = _Sliced(like, read, chunks)
    return from_array(sliced, size, name=False, asarray=False, fancy=False, meta=meta)


def _chunked(name: str, given: Any) -> Fetcher:
    from dask.array import asanyarray

    array = asanyarray(given)
    if np.isnan(array.shape).any():
        raise ValueError(f"{name} has chunks of unknown size: call its compute_chunk_sizes() first")
    cuts = [(0, *accumulate(lengths)) for lengths in array.chunks]

    def fetch(box: Box) -> Task:
        # Pieces are cut by tasks of their own, so that a large chunk is let go at once.
        pieces, places, label = {}, [], f"cut-{uuid4().hex}"
        for place, chunk in cells_under(box, cuts):
            in_window, in_chunk = overlap(box, chunk)
            pieces[label, *place] = (partial(_cut, in_chunk), (array.name, *place))
            places.append(in_window)
        task = (partial(_assemble, shape_of(box), array.dtype, places), *pieces)
        return Task(task, pieces)

    header = bare_picture(stand_in(array.shape, array.dtype))
    graph = {key: _anchored_task(task) for key, task in array.__dask_graph__().items()}
    return Fetcher(header, fetch, (1,) * array.ndim, lambda: array, graph)


def _anchored_task(task: Any) -> Any:
    """A graph holds an array from `from_zarr` as it is, or as a node's value."""
    held = getattr(task, "value", task)
    return task if (array := anchored(held)) is held else array


def _cut(box: Box, chunk: np.ndarray) -> np.ndarray:
    piece = chunk[box]
    return piece if piece.size == chunk.size else piece.copy()


def _assemble(shape: tuple[int, ...], dtype: np.dtype, places: list[Box], *pieces: Any) -> Picture:
    window = (np.ma if any(map(np.ma.isMaskedArray, pieces)) else np).empty(shape, dtype)
    for place, piece in zip(places, pieces, strict=True):
        window[place] = piece
    return bare_picture(window)
