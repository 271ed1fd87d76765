"""A picture that stays where it is stored, and is read a window at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.image.picture import Picture, bare_picture, stand_in


class LazyPicture(NamedTuple):
    header: Picture  # its pixels have the right shape and type, but no values
    read: Callable[[Box], Picture]  # takes a slice for each axis of the pixels; light to pickle
    chunks: tuple[int, ...] | None  # what is decoded together; None if only the whole is

    def load(self) -> Picture:
        return self.read(tuple(slice(0, length) for length in self.header.pixels.shape))


def lazy_array(array: Any) -> LazyPicture:
    """Any array that is read by slicing, such as Zarr's."""
    chunks = getattr(array, "chunks", None) or (1,) * len(array.shape)
    header = bare_picture(stand_in(array.shape, array.dtype))
    return LazyPicture(header, partial(_sliced, array), tuple(chunks))


def _sliced(array: Any, box: Box) -> Picture:
    return bare_picture(np.asanyarray(array[box]))
