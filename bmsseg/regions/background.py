"""Which of a mask's two values is its background. ilastik gives it 2, and ImageJ often 255."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.base.picture import Picture
from bmsseg.regions.pieces import find_pieces, find_runs

_SURROUNDS, _LEADS = 0.9, 2 / 3  # as shares of the image's outermost pixels
_ONE_PIECE = 0.8  # a background has so much of its area in one piece
_ENCLOSED = 0.25  # and its objects so much of theirs clear of the image's edge


class _Layout(NamedTuple):
    """Of one value's pixels."""

    pieces: int  # in the frame that has most
    in_largest: float  # the share of them that lie in a frame's largest piece
    enclosed: float  # and in pieces that do not reach the edge


def with_background_0(
    picture: Picture, name: str, *, strict: bool = True, needed: bool = False, tell: bool = True
) -> Picture:
    """If it has two values, and the background is not 0: with 0 there. Any other stays as it is.

    Where either could be the background, it is refused if `strict`. If a background is `needed`, so
    are two regions side by side.
    """
    values = picture.pixels
    if picture.channel_axis is not None and not picture.bare:
        values = values[..., 0] if (values == values[..., :1]).all() else values[:0]
    if picture.mask is not None or not values.size or values.ndim < 2:
        return picture
    low, high = values.min().item(), values.max().item()
    if not low < high or ((values > low) & (values < high)).any():
        return picture
    frames = values if picture.time_axis == 0 else values[None]
    background, doubtful = _background(frames, (low, high))
    if (strict and doubtful) or (needed and background is None):
        raise ValueError(
            f"in {name}, either {low:g} or {high:g} could be the background: save it with 0 for "
            "the background and 1 for the objects"
        )
    if not background:
        return picture
    if tell:
        warn(f"in {name}, the value {background:g} surrounds the other, and is the background")
    objects = picture.pixels.dtype.type(low + high - background or high)
    return replace(picture, pixels=(picture.pixels != background) * objects)


def _background(frames: np.ndarray, pair: tuple[Any, Any]) -> tuple[Any, bool]:
    """One of the two, or None if they are two regions; and whether that is in doubt."""
    low, high = pair
    frames = frames[[frame.min() < frame.max() for frame in frames]]
    if not len(frames) or min(frames.shape[-2:]) < 3:
        return None if low else 0, False
    share = float((_rim(frames) == high).mean())
    rims = {low: 1 - share, high: share}
    if rims[leader := high if share > 0.5 else low] >= _SURROUNDS:
        return leader, False
    layouts = {value: _layout(frames == value) for value in pair}
    for ground, objects in pair, pair[::-1]:
        own, other = layouts[ground], layouts[objects]
        if own.in_largest >= _ONE_PIECE > other.in_largest and other.enclosed >= _ENCLOSED:
            return ground, False
    if low == 0:
        doubtful = high != 1 and rims[high] >= _LEADS and layouts[high].in_largest >= _ONE_PIECE
    else:
        doubtful = rims[leader] >= _LEADS or max(each.pieces for each in layouts.values()) > 1
    return None if low else 0, doubtful


def has_surrounding_label(labels: np.ndarray) -> bool:
    """Whether one that is not 0 lies like a background."""
    counts = np.bincount(rim := _rim(labels))
    around = counts.argmax()
    return bool(
        around and counts[around] >= _LEADS * len(rim) and 0.5 <= np.mean(labels == around) < 1
    )


def pieces_of(labels: np.ndarray) -> np.ndarray:
    """A number for each face-connected piece of one label, from 1."""
    volume = np.ascontiguousarray(labels.reshape(-1, *labels.shape[-2:]), np.int32)
    runs = find_runs(volume.view(np.uint32))
    return find_pieces(runs).of_runs.take(runs.raster).view(np.int32).reshape(labels.shape)


def _rim(frames: np.ndarray) -> np.ndarray:
    return np.concatenate([np.take(frames, [0, -1], axis).ravel() for axis in (-2, -1)])


def _layout(frames: np.ndarray) -> _Layout:
    most = largest = enclosed = 0
    for pieces in map(pieces_of, frames):
        areas = np.bincount(pieces.ravel())
        most, largest = max(most, len(areas) - 1), largest + areas[1:].max()
        areas[_rim(pieces)] = 0
        enclosed += areas[1:].sum()
    total = np.count_nonzero(frames)
    return _Layout(most, largest / total, enclosed / total)
