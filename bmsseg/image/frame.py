"""Bring a frame into one layout: planes × rows × columns × bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from importlib import import_module
from operator import and_
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.errors import spelled, warn
from bmsseg.base.geometry import Box
from bmsseg.base.options import Options
from bmsseg.base.validation import check_shape, is_masked_array, positive_array, real_array
from bmsseg.image.bands import band_indices, nuclear_band
from bmsseg.image.picture import (
    MOST_BANDS,
    Picture,
    as_frames,
    axis_of_bands,
    in_all_bands,
    masks_of,
    values_of,
)

# Within these, the fast path's sums fit in float32.
_LIGHTEST, _WIDEST_SCALE = 1e-20, 1e3


@dataclass(frozen=True)
class Layout:
    """How the user's array relates to a frame."""

    shape: tuple[int, int, int]
    ndim: int  # spatial dimensions: 2 or 3
    channel_axis: int | None
    bands: tuple[int, ...]  # those to segment by
    spacing: tuple[float, ...]  # for all three axes
    opaque: float | None = None  # where the last band is alpha, its value that hides nothing
    shown: tuple[int, ...] = ()  # which of `bands` pictures show as red, green and blue, if not all
    measured: bool = False  # it lies on a map, or its pixels have a physical size
    needs_all_bands: bool = True  # or a pixel counts if one of `bands` has a value

    def spatial(self, array: Any) -> Any:
        """Drop the axis of planes where the input had none."""
        return array if self.ndim == 3 else array[0]

    def like_input(self, pixels: np.ndarray, header: Picture) -> np.ndarray:
        """From the labels' shape with bands last."""
        if (axis := self.channel_axis) is None:
            return pixels[..., 0]
        return np.moveaxis(pixels, -1, axis + (header.time_axis == 0 and axis >= 0))


class PixelMaps(NamedTuple):
    """The user's, as arrays of the labels' shape. In a time series, they may lack its axis."""

    mask: np.ndarray | None = None
    weights: np.ndarray | None = None
    scales: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame, or a window of it, with its per-pixel maps."""

    layout: Layout  # always of the whole image
    pixels: np.ndarray
    mask: np.ndarray | None = None
    weights: np.ndarray | None = None
    scales: np.ndarray | None = None
    opacity: np.ndarray | None = None  # of a whole frame, where its pixels were blended with white
    gaps: np.ndarray | None = None  # each value that is missing, if some pixel lacks only some
    true_values: np.ndarray | None = None  # to measure, where the pixels were changed for display

    def window(self, box: Box) -> "Frame":
        names = "mask", "weights", "scales", "gaps", "true_values"
        parts = {name: part[box] for name in names if (part := getattr(self, name)) is not None}
        return Frame(self.layout, self.pixels[box], **parts)

    def without_gaps(self) -> "Frame":
        """With the pixels masked that lack one of the chosen bands."""
        if self.gaps is None:
            return self
        whole = in_all_bands(~self.gaps[..., list(self.layout.bands)])
        return replace(self, mask=_all_of([self.mask, whole]))

    def chosen_bands(self) -> np.ndarray:
        if self.layout.bands == tuple(range(self.pixels.shape[-1])):
            return self.pixels
        return self.pixels[..., list(self.layout.bands)]


def layout_of(picture: Picture, options: Options, mask: Any = None) -> Layout:
    """Of one frame. Only a bare array's values may be looked at, by what lazy arrays can do too."""
    axis = _channel_axis(picture, options.channel_axis, options.spacing is not None)
    pixels = _bands_last(picture.pixels, axis)
    ndim, count = picture.pixels.ndim - (axis is not None), pixels.shape[-1]
    bands = _chosen_bands(names_of(picture, count), options)
    layout = Layout(pixels.shape[:3], ndim, axis, bands, _spacing(picture, options, ndim))
    if not may_have_alpha(picture, count, options):
        return _as_described(layout, picture)
    if picture.opacity is None:
        opaque = _opaque_level(pixels[..., -1], _given_mask(picture, mask, layout))
    else:  # it has said that its last band is alpha
        opaque = np.iinfo(pixels.dtype).max
    colours = tuple(band for band in bands if band != count - 1)
    layout = layout if opaque is None else replace(layout, bands=colours, opaque=opaque)
    return _as_described(layout, picture)


def names_of(picture: Picture, count: int) -> Sequence[str]:
    """Of its bands, which are so many. Those without a name have an empty one."""
    names = picture.band_names or [""] * count
    if isinstance(names, str) or len(names) != count:
        raise ValueError(
            f"band_names must have a name for each of the {count} bands, not {names!r}"
        )
    return names


def _chosen_bands(names: Sequence[str], options: Options) -> tuple[int, ...]:
    if options.bands is not None:
        return band_indices(options.bands, names)
    nuclear = nuclear_band(names) if options.model == "nuclei" else None
    return tuple(range(len(names))) if nuclear is None else (nuclear,)


def _as_described(layout: Layout, picture: Picture) -> Layout:
    bands, placed = layout.bands, bool(picture.geotags)
    shown: Sequence[int] = ()
    if len(bands) > 3 and picture.rgb_bands and all(b - 1 in bands for b in picture.rgb_bands):
        shown = [bands.index(band - 1) for band in picture.rgb_bands]
    elif placed and 3 < len(bands) <= MOST_BANDS:  # as a GIS shows a raster that does not say
        shown = range(3)
    return replace(layout, shown=tuple(shown), measured=placed or bool(picture.unit))


def may_have_alpha(picture: Picture, count: int, options: Options) -> bool:
    """Whether the last of `count` bands could be alpha."""
    return picture.bare and count in (2, 4) and count not in (options.bands or ())


def as_frame(picture: Picture, layout: Layout, maps: PixelMaps) -> Frame:
    """Copy a frame, or a window of one, so that a result does not change when the input does."""
    array = np.asarray(picture.pixels)
    pixels = _copied(array, layout)
    shape = pixels.shape[:3]
    present, own_mask = _present_values(picture, pixels, layout)
    plain = replace(picture, pixels=array, mask=own_mask)
    masks = [_given_mask(plain, maps.mask, replace(layout, shape=shape))]
    opacity = None
    if layout.opaque is not None:
        masks.append(pixels[..., -1] > 0)
        opacity = _over_white(pixels[..., :-1], pixels[..., -1], layout.opaque)
    elif picture.opacity is not None and not picture.bare:
        opacity = _over_white(
            pixels, picture.opacity.reshape(shape), np.iinfo(picture.opacity.dtype).max
        )
    true_values = gaps = None
    if picture.true_values is not None or opacity is not None:
        true_values = _copied(np.asarray(values_of(picture)), layout)
    if present is not None:
        if masks_of(present)["band_masks"] is not None:
            gaps = ~present if (shown := _all_of(masks)) is None else ~(present & shown[..., None])
        chosen = present[..., list(layout.bands)]
        masks.append(in_all_bands(chosen) if layout.needs_all_bands else ~in_all_bands(~chosen))
    mask = _all_of(masks)
    mask = None if mask is None or mask.all() else np.array(mask, order="C")

    def factors(name: str, values: np.ndarray | None) -> np.ndarray | None:
        if values is None:
            return None
        used = None if mask is None else layout.spatial(mask)
        return positive_array(spelled(name), values, [shape[-layout.ndim :]], used).reshape(shape)

    weights, scales = factors("weights", maps.weights), factors("scales", maps.scales)
    if weights is not None:
        weights = np.maximum(weights / weights.max(), _LIGHTEST)
    if (
        scales is not None
        and not 1 / _WIDEST_SCALE <= scales.min() <= scales.max() <= _WIDEST_SCALE
    ):
        raise ValueError(
            f"{spelled('scales')} must lie between {1 / _WIDEST_SCALE:g} and {_WIDEST_SCALE:g}: "
            f"put a common factor into {spelled('hs')} and {spelled('hr')}"
        )
    return Frame(layout, pixels, mask, weights, scales, opacity, gaps, true_values)


def _copied(array: np.ndarray, layout: Layout) -> np.ndarray:
    dtype = array.dtype.newbyteorder("=")
    return np.array(_bands_last(array, layout.channel_axis), dtype, order="C")


def _present_values(picture: Picture, pixels: np.ndarray, layout: Layout) -> tuple[Any, Any]:
    """Which of a frame's values are there, if any is not; and the rest of the picture's mask."""
    mask: Any = picture.mask
    known = []
    if picture.band_masks is not None and picture.band_masks.shape == picture.pixels.shape:
        known.append(_bands_last(picture.band_masks, layout.channel_axis))
        whole = layout.spatial(in_all_bands(known[0]))
        mask = np.logical_or(mask, ~whole) if np.shape(mask) == whole.shape else mask
    if is_masked_array(picture.pixels):
        known.append(~_bands_last(np.ma.getmaskarray(picture.pixels), layout.channel_axis))
    if pixels.dtype.kind == "f":
        known.append(np.isfinite(pixels))
    present = _all_of(known)
    return None if present is None or present.all() else present, mask


def _bands_last(array: Any, axis: int | None) -> Any:
    array = array[..., None] if axis is None else np.moveaxis(array, axis, -1)
    return array if array.ndim == 4 else array[None]


def _given_mask(picture: Picture, users: Any, layout: Layout) -> Any:
    """The picture's own, the user's, and that of a masked array."""
    masks = []
    for given in (picture.mask, users):
        if given is not None:
            given = given if hasattr(given, "dask") else real_array("mask", given)
            check_shape("mask", given, [layout.shape[-layout.ndim :]])
            used = given if given.dtype == np.bool_ else (given > 0) | (given < 0)  # and not NaN
            masks.append(used if layout.ndim == 3 else used[None])
    if is_masked_array(getattr(picture.pixels, "_meta", picture.pixels)):
        library: Any = import_module("dask.array") if hasattr(picture.pixels, "dask") else np
        hidden = _bands_last(library.ma.getmaskarray(picture.pixels), layout.channel_axis)
        masks.append(~hidden[..., list(layout.bands)].any(-1))
    return _all_of(masks)


def _all_of(masks: list[Any]) -> Any:
    given = [mask for mask in masks if mask is not None]
    return reduce(and_, given) if given else None


def _over_white(colours: np.ndarray, alpha: np.ndarray, opaque: float) -> np.ndarray | None:
    """Blend partly transparent pixels in place, as a viewer does: alpha may hold all the shape.

    It gives their opacity from 0 to 255, if there are any.
    """
    soft = (alpha > 0) & (alpha < opaque)
    if not soft.any():
        return None
    share = alpha[soft][:, None] / np.float64(opaque)
    blend = colours[soft] * share + opaque * (1 - share)
    colours[soft] = blend if colours.dtype.kind == "f" else np.rint(blend)
    opacity = np.full(alpha.shape, 255, np.uint8)
    opacity[soft] = np.ceil(255 * share[:, 0])
    return opacity


def _channel_axis(picture: Picture, asked: int | None, spaced: bool) -> int | None:
    shape = picture.pixels.shape
    if 0 in shape or not 2 <= len(shape) <= 4:
        raise ValueError(
            f"image must have 2 or 3 spatial axes, perhaps one of bands, and none empty, but its "
            f"shape is {shape}"
        )
    axis = axis_of_bands(picture, asked)
    if len(shape) == 2 or (axis is None and len(shape) == 3):
        return None
    if axis is None or not -len(shape) <= axis < len(shape):
        raise ValueError(
            f"{spelled('channel_axis')} must name an axis of the shape {shape}, not {axis}"
        )
    few_first = shape[0] <= MOST_BANDS and shape[-1] > max(shape[0], 4) and shape[-2] > shape[0]
    long_last = shape[-1] > max(MOST_BANDS, min(shape[-3:-1]) // 2)
    colours = shape[-1] == 3 or (shape[-1] == 4 and picture.pixels.dtype == np.uint8)
    if picture.bare and axis == -1 and len(shape) == 4 and colours and not (few_first or spaced):
        warn(
            f"reading shape {shape} as one volume of {shape[0]} planes in colour: if these are "
            "separate pictures, segment them one by one (or as frames, with "
            f"{as_frames('TYXC')}); {spelled('channel_axis', 3)} says that a volume is meant"
        )
    elif picture.bare and axis == -1 and (few_first or long_last):
        first, none, last = (spelled("channel_axis", at) for at in (0, None, len(shape) - 1))
        remedy = (
            f"set {first} if the bands come first, {none} for a volume, or {last} if they come "
            f"last; segment separate pictures one by one (a file's {spelled('axes')} says it all)"
        )
        if 2 * shape[0] <= min(shape[-2:]) and shape[-1] > MOST_BANDS:
            raise ValueError(f"the shape {shape} does not seem to end in bands: {remedy}")
        warn(f"reading shape {shape} as {shape[-1]} bands: {remedy}")
    return axis


def _opaque_level(channel: Any, mask: Any) -> float | None:
    """Alpha is mostly opaque wherever it is not zero. Measurements seldom saturate that much."""
    kind, size = channel.dtype.kind, channel.dtype.itemsize
    opaque = {("u", 1): [255], ("u", 2): [65535], ("b", 1): [1]}.get((kind, size))
    shown = channel != 0 if mask is None else (channel != 0) & mask
    levels = opaque or ([1, 255] if kind == "f" else [255] if size > 1 else [])
    return next((v for v in levels if 2 * ((channel == v) & shown).sum() >= shown.sum()), None)


def _spacing(picture: Picture, options: Options, ndim: int) -> tuple[float, ...]:
    spacing: Sequence[float] | None = options.spacing
    if spacing is None:  # a file gives only proportions, so that hs means pixels in any unit
        known = list(picture.spacing or [])[-ndim:]
        known = known if len(known) == ndim else [1.0] * ndim
        spacing = [side / min(known) for side in known]
    if len(spacing) != ndim:
        raise ValueError(
            f"{spelled('spacing')} must have {ndim} numbers here, one per spatial axis"
        )
    return (1.0, *spacing)[-3:]
