"""Parts of a `Picture`, and pictures that stand for more than they hold."""

from dataclasses import replace
from functools import reduce
from operator import and_
from typing import Any

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.base.picture import Picture

MOST_BANDS = 16  # in a bare array, a longer last axis may be a volume's columns
USUAL_NODATA = (-999, -9999, -99999, -32767)  # beside the ends of a type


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
            "frames, say so with --axes TYX, and for one file a frame use --stack time (in Python: "
            "axes or stack in read_image, or Picture(pixels=array, time_axis=0))"
        )


def _maps(picture: Picture) -> dict[str, Any]:
    maps = {n: getattr(picture, n) for n in ("true_values", "mask", "band_masks", "opacity")}
    return {name: part for name, part in maps.items() if part is not None}
