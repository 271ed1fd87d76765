"""Scribbles, given as numbers or as paint, as one number for each pixel."""

from typing import Any

import numpy as np

from bmsseg.base.errors import spelled
from bmsseg.base.validation import real_array
from bmsseg.image.frame import Layout
from bmsseg.image.picture import Picture

_HIGHEST = np.iinfo(np.int32).max
_MOST_COLOURS = 255
_MOST_SHADES = 16 * _MOST_COLOURS  # before near ones are joined, which takes a pass for each
_ROUNDING = 2  # of 255: how far a paint program's blending with transparency moves a colour
_BLEND_REACH, _BLEND_RARITY = 5, 20  # a soft edge lies so near a colour so many times as common


def as_markers(given: Any, layout: Layout, header: Picture) -> np.ndarray:
    """Planes × rows × columns of int32, with 0 where nothing is marked."""
    if header.time_axis is not None:
        raise ValueError(
            f"{spelled('markers')} spread within one image, but this is a series: segment one frame"
        )
    shape = layout.shape[-layout.ndim :]
    markers = _from_array(_from_picture(given) if isinstance(given, Picture) else given, shape)
    if markers.shape != shape:
        raise ValueError(
            f"{spelled('markers')} must have the image's shape, {shape}, not {markers.shape}: draw "
            "them on a layer of the image's size"
        )
    if not markers.any():
        raise ValueError(
            f"{spelled('markers')} has no marked pixel: mark each thing with a number or a colour"
        )
    return markers.reshape(layout.shape)


def markers_in_file(stored: Picture, shown: Picture) -> np.ndarray:
    """From its two readings. A palette is paint, which keeps its indices if they say the same."""
    if stored.pixels.shape == shown.pixels.shape and stored.opacity is None:
        return _from_picture(stored)
    painted = _from_picture(shown)
    if stored.pixels.shape != painted.shape or not np.array_equal(stored.pixels > 0, painted > 0):
        return painted
    return stored.pixels if len(np.unique(stored.pixels)) == len(np.unique(painted)) else painted


def _from_array(given: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = real_array("markers", np.ma.filled(given, 0) if np.ma.isMA(given) else given)
    if array.shape == (*shape, 4):
        return _from_paint(array[..., :3], array[..., 3])
    return _from_paint(array, None) if array.shape == (*shape, 3) else _whole_numbers(array)


def _from_picture(picture: Picture) -> np.ndarray:
    pixels, shown = picture.pixels, picture.mask
    if picture.bare:  # only the image can tell whether its last axis is bands
        return pixels
    alpha = shown if picture.opacity is None else picture.opacity
    if picture.channel_axis is not None:
        return _from_paint(pixels, alpha)
    if shown is None:
        return _whole_numbers(pixels)
    if picture.opacity is not None or (picture.nodata is None and not pixels[shown].all()):
        return _from_paint(pixels[..., None], alpha)  # grey paint, of which black is one
    return _whole_numbers(np.where(shown, pixels, 0))


def _whole_numbers(array: np.ndarray) -> np.ndarray:
    if array.size and array.dtype != np.bool_:
        low, high = array.min().item(), array.max().item()
        if not 0 <= low <= high <= _HIGHEST or (array.dtype.kind == "f" and (array % 1).any()):
            raise ValueError(
                f"{spelled('markers')} must be whole numbers from 0 to {_HIGHEST}, with 0 for "
                f"unmarked, but holds {array.dtype} values from {low:g} to {high:g}"
            )
    return np.ascontiguousarray(array, np.int32)


def _from_paint(colours: np.ndarray, alpha: np.ndarray | None) -> np.ndarray:
    """Colours count from 1 by falling red, green and blue, wherever the strokes lie."""
    if colours.shape[-1] > 3:
        raise ValueError(
            f"{spelled('markers')} must be numbers or RGB colours, not {colours.shape[-1]} bands"
        )
    white = 65535 if colours.dtype == np.uint16 else 1 if colours.dtype.kind in "fb" else 255
    if alpha is None or alpha.min() == alpha.max() != 0:
        painted, rarity = _off_the_paper(colours, white), 1  # soft edges blend with the paper
    else:
        painted, rarity = alpha > alpha.max() / 2, _BLEND_RARITY
    bytes_ = np.rint(np.nan_to_num(colours[painted] * (255 / white))).clip(0, 255).astype(np.int32)
    codes = bytes_ @ 256 ** np.arange(bytes_.shape[1], dtype=np.int32)[::-1]
    _, firsts, found, counts = np.unique(-codes, True, True, True)
    kept = _without_blends(painted, counts[found], found, rarity)
    if len(kept) > _MOST_SHADES:
        raise _too_colourful()
    numbers, palette = np.zeros(len(counts), np.int32), bytes_[firsts]
    for colour in kept[np.argsort(-counts[kept], kind="stable")]:
        if not numbers[colour]:
            alike = abs(palette - palette[colour]).max(1) <= _ROUNDING
            numbers[(numbers == 0) & alike] = colour + 1
    distinct = np.union1d(numbers, 0)
    if len(distinct) > _MOST_COLOURS + 1:
        raise _too_colourful()
    markers = np.zeros(painted.shape, np.int32)
    markers[painted] = np.searchsorted(distinct, numbers)[found]
    return markers


def _off_the_paper(colours: np.ndarray, white: int) -> np.ndarray:
    """Without transparency, the strokes lie on black or on white."""
    for paper in (0, white):
        if (painted := (colours != paper).any(-1)).mean() < 0.5:
            return painted
    raise _too_colourful()


def _without_blends(
    painted: np.ndarray, counts: np.ndarray, colours: np.ndarray, rarity: int
) -> np.ndarray:
    """A colour that occurs only beside others, `rarity` times as common, is a soft edge."""
    from scipy.ndimage import maximum_filter

    common = np.zeros(painted.shape, np.int64)
    common[painted] = counts
    return np.unique(colours[counts * rarity >= maximum_filter(common, _BLEND_REACH)[painted]])


def _too_colourful() -> ValueError:
    return ValueError(
        f"{spelled('markers')} looks like a picture, not like scribbles: paint a few plain colours "
        "on a transparent layer, and save that layer alone"
    )
