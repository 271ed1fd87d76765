"""An image together with what its file says about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class Picture:
    """What `read_image` returns, and `segment` accepts.

    Attributes
    ----------
    pixels : ndarray
        (rows, columns) or (planes, rows, columns), with bands last where there are several.
        Upright, at full depth, and without alpha.
    mask : ndarray of bool or None
        True where a pixel is to be used; None where all are.
    channel_axis : -1 or None
        None where `pixels` has no band axis.
    spacing : tuple of float or None
        The size of a pixel along each spatial axis, in `unit`.
    unit : str or None
    nodata : float or None
        The value that marks missing pixels in the file.
    geotags : tuple
        The GeoTIFF tags that place the image on the Earth, to be copied to outputs.
    bare : bool
        True where the file says nothing about its axes or alpha (`.npy`), so that `pixels` is
        to be treated as a plain array.
    """

    pixels: np.ndarray
    mask: np.ndarray | None = None
    channel_axis: int | None = None
    spacing: tuple[float, ...] | None = None
    unit: str | None = None
    nodata: float | None = None
    geotags: tuple[Any, ...] = ()
    bare: bool = False

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.pixels, dtype, copy=copy)
