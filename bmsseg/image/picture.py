"""An image together with what its file says about it, and the parts of such a `Picture`."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import and_
from typing import Any

import numpy as np

from bmsseg._pickles import pickled_as_data
from bmsseg.base.errors import by_front_end, spelled
from bmsseg.base.geometry import Box
from bmsseg.image.place import Place

MOST_BANDS = 16  # in a bare array, a longer last axis may be a volume's columns
USUAL_NODATA = (-999, -9999, -99999, -32767)  # beside the ends of a type


@pickled_as_data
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


def stand_in(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that takes no memory, until it is copied or pickled."""
    return np.broadcast_to(np.zeros((), dtype), shape)


def values_of(picture: Picture) -> np.ndarray:
    """Those that the table measures."""
    return picture.pixels if picture.true_values is None else picture.true_values


def stacked(arrays: list[np.ndarray]) -> np.ndarray:
    """As `np.stack`, but a single array is not copied."""
    return np.stack(arrays) if arrays[1:] else arrays[0][None]


def header_of(picture: Picture) -> Picture:
    """The metadata, with pixels of the right shape and type but no values."""
    pixels = stand_in(picture.pixels.shape, picture.pixels.dtype)
    nothing: dict[str, Any] = dict.fromkeys(_maps(picture))
    return replace(picture, pixels=pixels, **nothing)


def bare_picture(pixels: np.ndarray) -> Picture:
    return Picture(pixels=pixels, channel_axis=-1 if pixels.ndim > 2 else None, bare=True)


def axis_of_bands(picture: Picture, asked: int | None) -> int | None:
    """The option `channel_axis` holds, unless it is the default and the picture knows better."""
    return asked if picture.bare or asked != -1 else picture.channel_axis


def shape_without_bands(picture: Picture) -> tuple[int, ...]:
    shape, axis = picture.pixels.shape, picture.channel_axis
    if axis is None or (picture.bare and len(shape) == 3 and shape[-1] > MOST_BANDS):
        return shape
    return (*shape[: axis % len(shape)], *shape[axis % len(shape) + 1 :])


def without_bands(picture: Picture, channel_axis: int | None) -> Picture:
    """The header that its labels would have, given the option `channel_axis`."""
    shape, axis = list(picture.pixels.shape), axis_of_bands(picture, channel_axis)
    if axis is not None and len(shape) - (picture.time_axis == 0) > 2:
        del shape[axis % len(shape)]
    header = replace(header_of(picture), channel_axis=None, band_names=None, bare=False)
    return replace(header, pixels=stand_in(tuple(shape), np.int32))


def as_mask(picture: Picture) -> np.ndarray:
    """True where a picture is non-zero, and not transparent, nodata or NaN."""
    use = (picture.pixels > 0) | (picture.pixels < 0)
    if picture.channel_axis is not None and not picture.bare:
        use = np.asarray(use.any(axis=-1))
    return use if picture.mask is None else use & picture.mask


def in_all_bands(holds: np.ndarray) -> np.ndarray:
    """Far quicker than reducing a short last axis."""
    return reduce(and_, np.moveaxis(holds, -1, 0))


def masks_of(present: np.ndarray) -> dict[str, Any]:
    """A picture's `mask` and `band_masks`, from which of its values are there, with bands last."""
    if (mask := in_all_bands(present)).all():
        return {"mask": None, "band_masks": None}
    alike = np.count_nonzero(present) == np.count_nonzero(mask) * present.shape[-1]
    band_masks = None if alike else np.ascontiguousarray(present)
    return {"mask": np.ascontiguousarray(mask), "band_masks": band_masks}


def window_of(picture: Picture, box: Box) -> Picture:
    """`box` has a slice for each axis of the pixels."""
    maps = {name: part[box[: part.ndim]] for name, part in _maps(picture).items()}
    return replace(picture, pixels=picture.pixels[box], **maps)


def frames_of(picture: Picture) -> list[Picture]:
    """Each frame of a time series, or else the picture itself."""
    if picture.time_axis is None:
        return [picture]
    if picture.time_axis != 0:
        raise ValueError(f"a Picture's time_axis must be 0 or None, not {picture.time_axis!r}")
    axis = picture.channel_axis
    still = replace(picture, time_axis=None, channel_axis=axis - 1 if axis and axis > 0 else axis)
    return [
        replace(still, pixels=pixels, **{name: part[at] for name, part in _maps(picture).items()})
        for at, pixels in enumerate(picture.pixels)
    ]


def seconds_at(picture: Picture, frames: np.ndarray) -> np.ndarray | None:
    """Since the first frame, if the picture knows."""
    if picture.times and len(picture.times) == len(picture.pixels):
        return np.take(picture.times, frames)
    return frames * picture.interval if picture.interval else None


def check_trackable(picture: Picture) -> None:
    if picture.time_axis is None or len(picture.pixels) < 2:
        raise ValueError(
            "tracking needs a time series, and this is a single image or volume: if its planes are "
            f"frames, say so with {as_frames('TYX')}, and for one file a frame use "
            f"{spelled('stack', 'time')}"
        )


def as_frames(axes: str) -> str:
    """For a message: how to say that an image with these axes is a time series."""
    of_file = spelled("axes", axes)
    return by_front_end(
        command=of_file, python=f"Picture(pixels=array, time_axis=0), or for a file {of_file}"
    )


def _maps(picture: Picture) -> dict[str, Any]:
    maps = {n: getattr(picture, n) for n in ("true_values", "mask", "band_masks", "opacity")}
    return {name: part for name, part in maps.items() if part is not None}
