"""An image that stays where it is stored, and is read a window at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bmsseg.boxes import Box
from bmsseg.picture import Picture


class Raster(NamedTuple):
    header: Picture  # its pixels have the right shape and type, but no values
    read: Callable[[Box], Picture]  # takes a slice for each axis of the pixels; light to pickle
    grain: tuple[int, ...]  # the shape of what is decoded together


class NoWindowsError(Exception):
    """The file can only be read whole. The message says why."""


def stand_in(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array that takes no memory, until it is copied or pickled."""
    return np.broadcast_to(np.zeros((), dtype), shape)


def bare_picture(pixels: np.ndarray) -> Picture:
    return Picture(pixels=pixels, channel_axis=-1 if pixels.ndim > 2 else None, bare=True)


def array_raster(array: Any) -> Raster:
    """Any array that is read by slicing, such as Zarr's."""
    grain = getattr(array, "chunks", None) or (1,) * len(array.shape)
    header = bare_picture(stand_in(array.shape, array.dtype))
    return Raster(header, partial(_sliced, array), tuple(grain))


def _sliced(array: Any, box: Box) -> Picture:
    return bare_picture(np.asanyarray(array[box]))
