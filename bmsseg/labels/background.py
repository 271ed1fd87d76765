"""What the values of another program's labels mean: which is the background, and which classes."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.base.geometry import equivalent_diameter
from bmsseg.image.picture import Picture
from bmsseg.labels.pieces import find_pieces, numbered_pieces, runs_of_labels

_Kind = Literal["file", "array", "mask"]  # the first two are labels
_SURROUNDS, _LEADS = 0.9, 2 / 3  # as shares of the image's outermost pixels
_ONE_PIECE = 0.8  # a background has so much of its area in one piece
_ENCLOSED = 0.25  # and its objects so much of theirs clear of the image's edge
_CORNERS = 4  # one round object that touches all sides leaves so many pieces
_SPECK = 0.1  # of a label's largest piece


class _Coverage(NamedTuple):
    """Of one value's pixels. The shares are over all frames."""

    pieces: int  # in the frame that has most
    in_largest: float  # the share of them that lie in a frame's largest piece
    enclosed: float  # and in pieces that do not reach the edge
    around: float  # the share of the outermost pixels that one piece holds
    spans: bool  # they reach all four sides


def with_background_0(picture: Picture, name: str, kind: _Kind, *, tell: bool = True) -> Picture:
    """If it has two values, and the background is not 0: with 0 there. Any other stays as it is.

    Where either could be the background, it is refused, unless it is an array of small numbers.
    """
    values = picture.pixels
    if picture.channel_axis is not None and not picture.bare:
        values = values[..., 0] if (values == values[..., :1]).all() else values[:0]
    if picture.mask is not None or not values.size or values.ndim < 2:
        return picture
    low, high = values.min().item(), values.max().item()
    if (low, high) == (0, 1) or not low < high or ((values > low) & (values < high)).any():
        return picture
    frames = values if picture.time_axis == 0 else values[None]
    background, doubtful = _background(frames, low, high)
    if (kind == "mask" and background is None) or (doubtful and (kind == "file" or high >= 255)):
        raise ValueError(
            f"in {name}, either {low:g} or {high:g} could be the background: save it in 8 bits, "
            "with 0 for the background and 1 for the objects"
        )
    if not background:
        return picture
    if kind == "array" and high < 255 and numbered_pieces(values != background).max() == 1:
        return picture  # two regions, of which one lies in the other
    if tell:
        warn(f"in {name}, {background:g} surrounds the other value, and is taken as the background")
    objects = picture.pixels.dtype.type(low + high - background or high)
    return replace(picture, pixels=(picture.pixels != background) * objects)


def _background(frames: np.ndarray, low: Any, high: Any) -> tuple[Any, bool]:
    """One of the two, or None if they are two regions; and whether that is in doubt."""
    frames, usual = frames[[frame.min() < frame.max() for frame in frames]], None if low else 0
    if not len(frames) or min(frames.shape[-2:]) < 3:
        return usual, False
    if (share := float((_rim(frames) == high).mean())) in (0, 1):
        return high if share else low, False
    lows, highs = _coverage(frames == low), _coverage(frames == high)
    choices = (low, lows, highs), (high, highs, lows)
    for value, own, _ in choices:
        if own.around >= _SURROUNDS:
            return value, False
    for value, own, other in choices:
        between = own.spans and own.in_largest >= _ONE_PIECE > other.in_largest
        if between and other.enclosed >= _ENCLOSED:
            network = low == 0 and value == high and share < _LEADS  # may be white on black
            return (0, True) if network else (value, False)
    if low == 0:
        parts = highs.spans and lows.pieces > _CORNERS and lows.in_largest < _ONE_PIECE
        return usual, highs.in_largest >= _ONE_PIECE and (parts or share >= _LEADS)
    return usual, max(share, 1 - share) >= _LEADS or max(lows.pieces, highs.pieces) > 1


def has_surrounding_label(labels: np.ndarray) -> bool:
    """Whether one that is not 0 lies like a background."""
    counts = np.bincount(rim := _rim(labels))
    around = counts.argmax()
    return bool(
        around and counts[around] >= _LEADS * len(rim) and 0.5 <= np.mean(labels == around) < 1
    )


def _rim(frames: np.ndarray) -> np.ndarray:
    return np.concatenate([np.take(frames, [0, -1], axis).ravel() for axis in (-2, -1)])


def _coverage(frames: np.ndarray) -> _Coverage:
    most = largest = enclosed = around = 0
    for pieces in map(numbered_pieces, frames):
        areas, rim = np.bincount(pieces.ravel()), _rim(pieces)
        most, largest = max(most, len(areas) - 1), largest + areas[1:].max()
        around += np.bincount(rim, minlength=2)[1:].max()
        areas[rim] = 0
        enclosed += areas[1:].sum()
    spans = all(np.take(frames, end, axis).any() for end in (0, -1) for axis in (-2, -1))
    total = np.count_nonzero(frames)
    return _Coverage(most, largest / total, enclosed / total, around / len(_rim(frames)), spans)


def scattered_labels(labels: np.ndarray) -> np.ndarray:
    """Those with a piece whose centre is more than both widths from that of their largest."""
    runs = runs_of_labels(labels)
    volume, pieces = runs.raster, find_pieces(runs)
    owners, areas = np.zeros(len(pieces.areas), np.int64), np.maximum(pieces.areas, 1)
    owners[pieces.of_runs] = runs.values
    lengths = np.diff(runs.starts, append=volume.size).astype(float)
    middles = np.array(np.unravel_index(runs.starts, volume.shape), float)
    middles[-1] += lengths / 2
    centres = np.array([np.bincount(pieces.of_runs, at * lengths) for at in middles]) / areas
    order = np.lexsort((-areas.astype(np.int64), owners))
    largest = order[owners[order].searchsorted(owners)]
    widths = equivalent_diameter(areas, 2 + (len(volume) > 1))
    apart = np.linalg.norm(centres - centres[:, largest], axis=0) > widths + widths[largest]
    return np.unique(owners[apart & (owners > 0) & (areas >= _SPECK * areas[largest])])
