"""Take from a window of pixels what would mislead its exposure: hot pixels, margins and glare."""

import math
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.networks.resizing import resized, zoomed_shape

_SAMPLE = 2**12  # pixels
_SPIKE = 3  # times the range of a pixel's neighbours
_LEAST_FILL, _LEAST_FRAMED = 9, 80  # pixels in all, and along a side
# A scene runs on between its fill for this share of the window, or so many pixels. Objects do not.
_LONG_SHARE, _LONG_RUN = 0.4, 420
# JPEG blocks and a camera's rounding differ by a few grey levels, which must not look like objects.
_FEWEST_LEVELS, _OF_BRIGHTNESS, _BLOCK_LEVELS = 24, 0.15, 4.5


class View(NamedTuple):
    """Pixels at the size at which a network may see them."""

    values: np.ndarray  # rows × columns × bands, float32
    mask: np.ndarray | None  # where there are data
    typical: np.ndarray | None  # where they may set the exposure
    least_span: float = 0.0
    unseen: float = 0.0  # a value this near the background is background
    glows: bool = False  # its objects are known to be brighter than their background

    def part(self, box: Box) -> "View":
        mask, typical = (None if each is None else each[box] for each in (self.mask, self.typical))
        typical = mask if self.typical is self.mask else typical
        return self._replace(values=self.values[box], mask=mask, typical=typical)

    def zoomed(self, zoom: float) -> "View":
        shape = zoomed_shape(self.values, zoom)
        if shape == self.values.shape[:2]:
            return self
        mask, typical = _share(self.mask, shape, 0.5), _share(self.typical, shape, 0.99)
        return self._replace(values=resized(self.values, shape), mask=mask, typical=typical)


def as_one_plane(volume: np.ndarray, mask: np.ndarray | None) -> tuple[np.ndarray, Any]:
    """The planes one below the other, for what must treat them all alike."""
    plane = volume.reshape(-1, *volume.shape[2:])
    return plane, None if mask is None else mask.reshape(plane.shape[:2])


def views_of_planes(volume: np.ndarray, mask: np.ndarray | None) -> list[View]:
    """`volume` is planes × rows × columns × bands."""
    whole, height = view_of(*as_one_plane(volume, mask)), volume.shape[1]
    return [whole.part((slice(top, top + height),)) for top in range(0, len(whole.values), height)]


def view_of(pixels: np.ndarray, mask: np.ndarray | None) -> View:
    """`pixels` are rows × columns × bands, of any type."""
    values, least_span, unseen = _as_floats(pixels, mask)
    height, width, bands = values.shape
    if min(height, width) > 2:
        mirrored = np.pad(values, ((1, 1), (1, 1), (0, 0)), "reflect")
        _remove_spikes(mirrored.reshape(height + 2, -1), bands, values.reshape(height, -1))
    fill = _fill(values, mask)
    if fill is None or fill.all():
        return View(values, mask, mask, least_span, unseen)
    rows, columns = np.all(fill, 1, keepdims=True), np.all(fill, 0, keepdims=True)
    if rows.any() or columns.any():
        margin = rows | columns
        values[margin] = np.median(_sample(values, ~fill), 0)
        mask = ~margin if mask is None else mask & ~margin
    return View(values, mask, ~fill, least_span, unseen)


def _share(where: np.ndarray | None, shape: tuple[int, ...], least: float) -> np.ndarray | None:
    """Where more than the share `least` of a resized pixel is true."""
    return None if where is None else resized(where[..., None].astype("f4"), shape)[..., 0] > least


def _sample(pixels: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    step = math.ceil(math.sqrt(pixels[..., 0].size / _SAMPLE))
    if mask is None:
        return pixels[::step, ::step].reshape(-1, pixels.shape[-1])
    some = pixels[::step, ::step][mask[::step, ::step]]
    return some if len(some) >= _SAMPLE // 16 else pixels[mask]


def _as_floats(pixels: np.ndarray, mask: np.ndarray | None) -> tuple[np.ndarray, float, float]:
    """The values, with their median where the mask hides them; the least span; and `unseen`."""
    sample = np.sort(_sample(pixels, mask).astype(float), 0)
    if not len(sample):
        return np.zeros(pixels.shape, np.float32), 0.0, 0.0
    middle, gaps = sample[len(sample) // 2], np.diff(sample, axis=0)
    level = gaps.min(initial=np.inf, where=gaps > 0)
    least_span = float(min(_FEWEST_LEVELS * level, _OF_BRIGHTNESS * np.abs(middle).max()))
    # The steps must be those of rounding, and not those of a drawing's few values or a mask's two.
    if level <= np.abs(middle).max() / 32:
        grey_level = float(level)
    else:
        grey_level = float(level in (1, 2, 3, 4) and sample.max() > 1)
    faint = np.ptp(sample, axis=0).max() <= _FEWEST_LEVELS / 2 * grey_level
    blocky = grey_level and _in_blocks(pixels, mask, middle, 1 / 3 if faint else 1 / 2)
    unseen = _BLOCK_LEVELS * grey_level if blocky else 0.0
    if pixels.dtype.itemsize > 2:  # float32 may lack the digits, or the range
        unit = np.ptp(sample) or np.abs(middle).max() or 1.0
        kind = np.result_type(pixels.dtype, np.float32).type
        with np.errstate(over="ignore", invalid="ignore"):  # masked pixels may hold anything
            pixels = ((pixels - middle.astype(kind)) / kind(unit)).clip(-1e30, 1e30)
        middle, least_span, unseen = 0 * middle, least_span / unit, unseen / unit
    values = np.array(pixels, np.float32, order="C")
    if mask is not None:
        values[~mask] = middle
    return values, least_span, unseen


def _in_blocks(
    pixels: np.ndarray, mask: np.ndarray | None, middle: np.ndarray, share: float
) -> bool:
    """Whether compression has left flat patches in place of noise, which differs pixel by pixel."""
    if pixels.shape[1] < 2:
        return False
    both = None if mask is None else mask[:, :-1] & mask[:, 1:]
    left, right = _sample(pixels[:, :-1], both), _sample(pixels[:, 1:], both)
    other = left != middle
    return bool((other & (left == right)).sum() > share * other.sum())


@compiled
def _remove_spikes(padded: np.ndarray, step: int, out: np.ndarray) -> None:
    """Hot and dead pixels. Along a row, neighbours lie `step` apart.

    The second highest and the second lowest neighbour decide, so that a pair is found too.
    """
    for y in range(len(out)):
        above, row, below, result = padded[y], padded[y + 1], padded[y + 2], out[y]
        for left in range(np.uint64(len(result))):
            x, right = left + np.uint64(step), left + np.uint64(2 * step)
            first, second = row[left], row[right]
            ends = max(first, second), min(first, second), max(first, second), min(first, second)
            ends = _with(_with(_with(ends, above[left]), above[x]), above[right])
            _, high, low, _ = _with(_with(_with(ends, below[left]), below[x]), below[right])
            spike = max(row[x] - high, low - row[x]) > np.float32(_SPIKE) * (high - low)
            result[left] = (high + low) * np.float32(0.5) if spike else row[x]


@inlined
def _with(ends: tuple[Any, ...], value: Any) -> tuple[Any, Any, Any, Any]:
    """The two highest and the two lowest, in falling order, of these and one more."""
    top, high, low, bottom = ends
    high, low = max(high, min(top, value)), min(low, max(bottom, value))
    return max(top, value), high, low, min(bottom, value)


def _fill(values: np.ndarray, mask: np.ndarray | None) -> np.ndarray | None:
    """What is masked, or of the darkest or the brightest colour, unless that is the background."""
    brightness = sum(np.moveaxis(values, -1, 0)[1:], values[..., 0])
    found = hidden = None if mask is None else ~mask
    for extreme in (brightness.min(), brightness.max()):
        there = brightness == extreme
        if np.count_nonzero(there) >= _LEAST_FILL and (_runs_long(~there) or _frames(there)):
            found = there if found is None else found | there
    return hidden if found is not None and found.all() else found


def _frames(fill: np.ndarray) -> bool:
    """Whether it leaves just one rectangle, however small a share of the window that is."""
    rows, columns = (np.count_nonzero(~fill.all(axis)) for axis in (1, 0))
    return bool(min(rows, columns) >= _LEAST_FRAMED and (~fill).sum() >= 0.98 * rows * columns)


def _runs_long(where: np.ndarray) -> bool:
    """Whether most of its pixels lie in long runs, along the rows or along the columns."""
    for lines in (where, where.T):
        some = np.pad(lines[:: len(lines) // 64 + 1], ((0, 0), (1, 1))).ravel()
        ends = np.flatnonzero(some[1:] != some[:-1])
        runs = ends[1::2] - ends[::2]
        if 2 * runs[runs >= min(_LONG_SHARE * lines.shape[1], _LONG_RUN)].sum() > runs.sum():
            return True
    return False
