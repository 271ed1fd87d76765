"""An image together with what its file says about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bmsseg.base.place import Place


@dataclass(frozen=True, eq=False, kw_only=True)
class Picture:
    """What `read_image` returns, and `segment` accepts.

    Only `pixels` is required. The others are empty by default.

    Attributes
    ----------
    pixels : ndarray
        ([frames,] [planes,] rows, columns[, bands]). Upright, at full depth, and without alpha.
    mask : ndarray of bool or None
        True where a pixel is to be used; None where all are.
    band_masks : ndarray of bool or None
        Where only some bands of a pixel are missing: True for each value that is there. `mask`
        hides such a pixel, but `segment` uses it if the bands in use have their values.
    opacity : ndarray or None
        Alpha, in the pixels' type, where some pixel is partly transparent.
    channel_axis : -1 or None
        None where `pixels` has no band axis.
    time_axis : 0 or None
        0 for a time series.
    spacing : tuple of float or None
        The size of a pixel along each spatial axis, in `unit`.
    unit : str or None
        Of `spacing`, or of `transform`.
    interval : float or None
        Seconds between frames, if they are about evenly spaced.
    nodata : float or None
        The value that marks missing pixels in the file.
    scale, offset : tuple of float or None
        For each band: its true value is `pixels * scale + offset`.
    band_names : tuple of str or None
        What the file calls each band, such as "DAPI". The option `bands` takes these too.
    rgb_bands : tuple of int or None
        Of a raster with more than three bands: those that are red, green and blue, counted from 1.
    transform : tuple of float or None
        (a, b, c, d, e, f): a pixel's corner lies at x = a·column + b·row + c, y = d·column + e·row
        + f on the map.
    crs : str or None
        The map's coordinate system, as WKT.
    geotags : tuple
        The GeoTIFF tags that place the image on the Earth, to be copied to outputs.
    place : object
        How the pixels lie in their file: the pyramid's level, the orientation and a medical
        volume's axes. Masks and outputs follow it. Its fields may change between releases.
    bare : bool
        True where the file says nothing about its axes or alpha (`.npy`), so that `pixels` is
        to be treated as a plain array.
    true_values : ndarray or None
        What the table measures, where that is not `pixels`: the values from before a colour
        profile or an inversion, or after a calibration curve. It has the shape of `pixels`, or is
        dropped. Set it to None if you change `pixels`.
    times : tuple of float or None
        Each frame's seconds since the first, where `interval` does not give them exactly.

    Examples
    --------
    >>> import bmsseg, numpy as np
    >>> image = np.zeros((40, 60), np.uint8)
    >>> image[10:30, 20:40] = 200
    >>> picture = bmsseg.Picture(pixels=image, spacing=(0.5, 0.5), unit="mm")
    >>> bmsseg.segment(picture).table()["area_mm2"].tolist()
    [500.0, 100.0]
    """

    pixels: np.ndarray
    mask: np.ndarray | None = None
    band_masks: np.ndarray | None = None
    opacity: np.ndarray | None = None
    channel_axis: int | None = None
    time_axis: int | None = None
    spacing: tuple[float, ...] | None = None
    unit: str | None = None
    interval: float | None = None
    nodata: float | None = None
    scale: tuple[float, ...] | None = None
    offset: tuple[float, ...] | None = None
    band_names: tuple[str, ...] | None = None
    rgb_bands: tuple[int, ...] | None = None
    transform: tuple[float, ...] | None = None
    crs: str | None = None
    geotags: tuple[Any, ...] = ()
    place: Place = Place()
    bare: bool = False
    true_values: np.ndarray | None = None
    times: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.true_values is not None and self.true_values.shape != np.shape(self.pixels):
            object.__setattr__(self, "true_values", None)  # they were those of other pixels

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.pixels, dtype, copy=copy)
