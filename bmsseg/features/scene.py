"""Bring any accepted input into one layout: planes × rows × columns × bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bmsseg.boxes import Box
from bmsseg.errors import warn
from bmsseg.options import Options
from bmsseg.picture import Picture
from bmsseg.validation import check_shape, positive_array, real_array

_PLAIN_PILLOW_MODES = ("1", "L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16L", "I;16B")
# Within these, the fast path's sums fit in float32.
_LIGHTEST, _WIDEST_SCALE = 1e-20, 1e3


@dataclass(frozen=True)
class Layout:
    """How the user's array relates to a scene."""

    shape: tuple[int, int, int]
    ndim: int  # spatial dimensions: 2 or 3
    channel_axis: int | None
    bands: tuple[int, ...]  # those to segment by
    spacing: tuple[float, ...]  # for all three axes

    def spatial(self, array: Any) -> Any:
        """Drop the axis of planes where the input had none."""
        return array if self.ndim == 3 else array[0]

    def like_input(self, pixels: Any) -> Any:
        """Arrange planes × rows × columns × bands as the input was."""
        if self.channel_axis is None:
            return self.spatial(pixels)[..., 0]
        return np.moveaxis(self.spatial(pixels), -1, self.channel_axis)


@dataclass(frozen=True, eq=False)
class Scene:
    """An image, or a window of one, with its per-pixel maps."""

    layout: Layout  # always of the whole image
    pixels: np.ndarray
    mask: np.ndarray | None = None
    weights: np.ndarray | None = None
    scales: np.ndarray | None = None

    def window(self, box: Box) -> "Scene":
        maps = (
            None if part is None else part[box] for part in (self.mask, self.weights, self.scales)
        )
        return Scene(self.layout, self.pixels[box], *maps)

    def chosen_bands(self) -> np.ndarray:
        if self.layout.bands == tuple(range(self.pixels.shape[-1])):
            return self.pixels
        return self.pixels[..., list(self.layout.bands)]


def as_scene(image: Any, options: Options) -> Scene:
    """Check an input and copy it, so that a result does not change when the input does."""
    picture = _as_picture(image)
    array = real_array("image", picture.pixels)
    array = np.array(array, array.dtype.newbyteorder("="), order="K")
    hidden = np.ma.getmask(picture.pixels)
    scene = arrange(
        replace(picture, pixels=array), options, None if hidden is np.ma.nomask else hidden
    )
    mask = None if scene.mask is None or scene.mask.all() else np.array(scene.mask, order="C")
    shape = scene.layout.shape

    def factors(name: str) -> np.ndarray | None:
        if (values := getattr(options, name)) is None:
            return None
        used = None if mask is None else scene.layout.spatial(mask)
        return positive_array(name, values, [shape[-scene.layout.ndim :]], used).reshape(shape)

    pixels = np.ascontiguousarray(scene.pixels)
    weights, scales = factors("weights"), factors("scales")
    if weights is not None:
        weights = np.maximum(weights / weights.max(), _LIGHTEST)
    if (
        scales is not None
        and not 1 / _WIDEST_SCALE <= scales.min() <= scales.max() <= _WIDEST_SCALE
    ):
        raise ValueError(
            f"scales must lie between {1 / _WIDEST_SCALE:g} and {_WIDEST_SCALE:g}: put a common "
            "factor into hs and hr"
        )
    return Scene(scene.layout, pixels, mask, weights, scales)


def arrange(picture: Picture, options: Options, hidden: Any = None) -> Scene:
    """Lay out a picture and gather its masks, by operations that lazy arrays have too."""
    axis = _channel_axis(picture, options.channel_axis)

    def bands_last(array: Any) -> Any:
        array = array[..., None] if axis is None else np.moveaxis(array, axis, -1)
        return array if array.ndim == 4 else array[None]

    pixels = bands_last(picture.pixels)
    ndim, count = picture.pixels.ndim - (axis is not None), pixels.shape[-1]
    bands = tuple(range(count)) if options.bands is None else tuple(b - 1 for b in options.bands)
    if max(bands) >= count:
        raise ValueError(f"bands asks for band {max(bands) + 1}, but the image has only {count}")

    masks = []
    for given in (picture.mask, options.mask):
        if given is not None:
            given = given if hasattr(given, "dask") else real_array("mask", given)
            check_shape("mask", given, [pixels.shape[3 - ndim : 3]])
            masks.append(given != 0 if ndim == 3 else given[None] != 0)
    if hidden is not None:
        masks.append(~bands_last(hidden)[..., list(bands)].any(-1))
    may_be_alpha = count in (2, 4) and (options.bands is None or count - 1 not in bands)
    if picture.bare and may_be_alpha and _looks_like_alpha(pixels[..., -1], _all_of(masks)):
        bands = tuple(band for band in bands if band != count - 1)
        masks.append(pixels[..., -1] > 0)
    if pixels.dtype.kind == "f":
        masks.extend(np.isfinite(pixels[..., band]) for band in bands)
    layout = Layout(pixels.shape[:3], ndim, axis, bands, _spacing(picture, options, ndim))
    return Scene(layout, pixels, _all_of(masks))


def _all_of(masks: list[Any]) -> Any:
    combined = None
    for mask in masks:
        combined = mask if combined is None else combined & mask
    return combined


def _as_picture(image: Any) -> Picture:
    if isinstance(image, Picture):
        return image
    if isinstance(image, str) or hasattr(image, "__fspath__"):
        raise TypeError("image must be an array or a Picture: open a file with bmsseg.read_image")
    if hasattr(image, "getbands") and (
        image.mode not in _PLAIN_PILLOW_MODES or "transparency" in image.info
    ):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    return Picture(pixels=image, bare=True)


def _channel_axis(picture: Picture, asked: int | None) -> int | None:
    shape = picture.pixels.shape
    if 0 in shape or not 2 <= len(shape) <= 4:
        raise ValueError(
            f"image must have 2 or 3 spatial axes, perhaps one of bands, and none empty, but its "
            f"shape is {shape}"
        )
    axis = asked if picture.bare or asked != -1 else picture.channel_axis
    if len(shape) == 2 or (axis is None and len(shape) == 3):
        return None
    if axis is None or not -len(shape) <= axis < len(shape):
        raise ValueError(
            f"channel_axis must name an axis of the image, of shape {shape}, not {axis}"
        )
    few_first = shape[0] <= 16 and shape[-1] > max(shape[0], 4) and shape[-2] > shape[0]
    if picture.bare and axis == -1 and (few_first or shape[-1] == shape[-2] > 16):
        warn(
            f"reading shape {shape} as {shape[-1]} bands: set channel_axis=0 if the bands come "
            f"first, channel_axis=None for a volume, or channel_axis={len(shape) - 1} if so meant"
        )
    return axis


def _looks_like_alpha(channel: Any, mask: Any) -> bool:
    """Alpha is mostly opaque wherever it is not zero. Measurements seldom saturate that much."""
    kind, size = channel.dtype.kind, channel.dtype.itemsize
    opaque = {("u", 1): [255], ("u", 2): [65535], ("b", 1): [1]}.get((kind, size))
    shown = channel != 0 if mask is None else (channel != 0) & mask
    levels = opaque or ([1, 255] if kind == "f" else [255] if size > 1 else [])
    return any(2 * ((channel == level) & shown).sum() >= shown.sum() for level in levels)


def _spacing(picture: Picture, options: Options, ndim: int) -> tuple[float, ...]:
    spacing: Sequence[float] | None = options.spacing
    if spacing is None:  # a file gives only proportions, so that hs means pixels in any unit
        known = list(picture.spacing or [])[-ndim:]
        known = known if len(known) == ndim else [1.0] * ndim
        spacing = [side / min(known) for side in known]
    if len(spacing) != ndim:
        raise ValueError(
            f"spacing must have {ndim} numbers, one per spatial axis, not {len(spacing)}"
        )
    return (1.0, *spacing)[-3:]
