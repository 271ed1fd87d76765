"""What a sample of the pixels tells: its noise, its edges, and bands that are nearly empty."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from bmsseg.base.errors import first_few, spelled, warn
from bmsseg.base.geometry import Box
from bmsseg.image.frame import Frame, Layout

# In pixels. A small image or one of many bands gets fewer, so that the sample stays a small cost.
_FEWEST, _MOST, _DENSEST, _MOST_VALUES = 2**10, 2**13, 1 / 2, 2**18
_PATCH = np.indices((3, 3)).reshape(2, -1).T - 1
_MIDDLE, _BESIDE, _BELOW = 4, 5, 7  # places in it
# About eight pixels off: further than an edge is blurred, and nearer than shading shows.
_RING = np.array([[0, 8], [6, 6], [8, 0], [6, -6], [0, -8], [-6, -6], [-8, 0], [-6, 6]])
_MEDIAN_STEP_PER_SIGMA = 0.954  # of the difference between two normal samples
_FEWEST_STEPS = 8  # fewer could all be edges
_NOISE_PLANES, _NOISE_LINES = 4, 16  # that `noise_level` reads in each direction
_GOLDEN = (5**0.5 - 1) / 2

_SIDE = 256  # of the windows that tell
_PLACES = 1 / 6, 1 / 2, 5 / 6  # of their middles, along rows and columns

_MapWindows = Callable[[Callable[[Frame], np.ndarray], list[tuple[int, Box]]], Sequence[np.ndarray]]


class Surveyor(Protocol):
    """Applies a function to each of a fixed set of windows that cover an image."""

    def __call__(self, measure: Callable[[Frame], Any], /) -> Sequence[Any]: ...


class Sample(NamedTuple):
    """Each is bands × pixels. A *patch* is the 3 × 3 pixels around one."""

    own: np.ndarray
    values: np.ndarray  # the patch's median, which a hot pixel or column does not change
    partners: np.ndarray  # the same, of a pixel some way off
    down: np.ndarray  # the step to the next pixel, or NaN if there is none
    across: np.ndarray
    widths: np.ndarray  # from the patch's lowest value to its highest
    brightest: np.ndarray  # of eight pixels in a ring, as far off as the partner

    @property
    def size(self) -> int:
        return self.own.shape[1]

    def where(self, chosen: np.ndarray) -> "Sample":
        return Sample(*(part.compress(chosen, 1) for part in self))

    def noise(self) -> np.ndarray:
        """The standard deviation in each band."""
        bands = zip(self.down, self.across, np.abs(self.own - self.values), strict=True)
        return np.array([max(_noise_of_steps(*steps), _rare_noise(off)) for *steps, off in bands])


def take_sample(survey: Surveyor, n_bands: int) -> Sample | None:
    """Spread evenly over the pixels in use, of all frames. None if there are none."""
    if not (total := sum(survey(pixels_in_use))):
        return None
    size = max(min(_MOST, _DENSEST * total, _MOST_VALUES / n_bands), _FEWEST)
    parts = survey(partial(_sample_of, density=min(size / total, 1)))
    return Sample(*(np.concatenate(field, 1) for field in zip(*parts, strict=True)))


def pixels_in_use(frame: Frame) -> int:
    return frame.pixels[..., 0].size if frame.mask is None else int(np.count_nonzero(frame.mask))


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Along the last axis. It is one of the values, so it follows any change of their unit."""
    rank = round(share * (values.shape[-1] - 1))
    return np.partition(values, rank)[..., rank]


def noise_level(values: np.ndarray) -> float:
    """The noise's standard deviation in the planes of one band, with NaN where they are masked."""
    lines = (
        planes[:: len(planes) // _NOISE_PLANES + 1, :: planes.shape[1] // _NOISE_LINES + 1]
        for planes in (values, values.swapaxes(1, 2))
    )
    return _noise_of_steps(*(np.abs(np.diff(each)) for each in lines))


def _noise_of_steps(*directions: np.ndarray) -> float:
    known = (steps[~np.isnan(steps)] for steps in directions)
    medians = [np.partition(s, s.size // 2)[s.size // 2] for s in known if s.size >= _FEWEST_STEPS]
    return float(min(medians, default=0)) / _MEDIAN_STEP_PER_SIGMA


def _rare_noise(off_median: np.ndarray) -> float:
    """Where most neighbours are equal, as in a count of few photons, the median step is 0."""
    spikes = off_median[off_median > 0]
    if len(spikes) < _FEWEST_STEPS:
        return 0.0
    return float(quantile(spikes, 0.5)) * len(spikes) / len(off_median)


def _sample_of(frame: Frame, density: float) -> Sample:
    used = pixels_in_use(frame)
    turns = np.arange(np.ceil(density * used))
    # One from each of so many equal stretches, at a place that follows no period of the image.
    flat = ((turns + turns * _GOLDEN % 1 * (density < 1)) * (used / max(len(turns), 1))).astype(int)
    flat = flat if frame.mask is None else np.flatnonzero(frame.mask)[flat]
    rows = frame.pixels.reshape(-1, frame.pixels.shape[-1])
    ring = _stepped(frame, flat, _RING)
    patch = _stepped(frame, flat, _PATCH)
    partner = _stepped(frame, ring[turns.astype(int) % len(_RING), np.arange(len(flat))], _PATCH)
    near, far, around = (
        Frame(frame.layout, rows.take(places, 0)).chosen_bands()
        for places in (patch, partner, ring)
    )
    own, values, partners, below, beside, least, most, brightest = (
        part.T.astype(float, order="C")
        for part in (
            *(near[_MIDDLE], _median(near), _median(far), near[_BELOW], near[_BESIDE]),
            *(near.min(0), near.max(0), around.max(0)),
        )
    )
    with np.errstate(over="ignore"):  # values may span all of float64
        down = np.where(patch[_BELOW] != flat, np.abs(below - own), np.nan)
        across = np.where(patch[_BESIDE] != flat, np.abs(beside - own), np.nan)
        return Sample(own, values, partners, down, across, most - least, brightest)


def _stepped(frame: Frame, flat: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Steps × pixels, as flat indices. A step onto what is masked or outside is not taken."""
    (_, height, width, _), (down, across) = frame.pixels.shape, steps.T[..., None]
    y, x = flat // width % height, flat % width
    inside = (y >= -down) & (y < height - down) & (x >= -across) & (x < width - across)
    there = flat + inside * (down * width + across)
    return there if frame.mask is None else np.where(frame.mask.take(there), there, flat)


def _median(patches: np.ndarray) -> np.ndarray:
    """Of nine, by comparisons of whole arrays: sorting so short an axis takes far longer."""

    def middle(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
        return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))

    rows = patches.reshape(3, 3, *patches.shape[1:])
    return middle(rows.min(0).max(0), middle(*middle(*rows)), rows.max(0).min(0))


def fuller_bands(layout: Layout, dtype: np.dtype, map_windows: _MapWindows) -> list[int] | None:
    """Counted from 1, those with half as many values as the fullest; None if all have.

    The others, if they were in use, would mask most of the image for all.
    """
    if len(layout.bands) == 1 or dtype.itemsize == 1:
        return None
    planes, rows, columns = layout.shape
    middle = slice(planes // 2, planes // 2 + 1)
    boxes = [(middle, down, across) for down in _spans(rows) for across in _spans(columns)]
    counts = np.sum(map_windows(_values_by_band, [(0, box) for box in boxes]), 0)
    full = dict(zip(layout.bands, (2 * counts >= counts.max()).tolist(), strict=True))
    if all(full.values()):
        return None
    sparse = [band + 1 for band in full if not full[band]]
    if layout.needs_all_bands:
        warn(
            f"the labels do not follow {'bands' if sparse[1:] else 'band'} {first_few(sparse)}, "
            f"where most values are missing; to choose the bands yourself, give {spelled('bands')}"
        )
    return [band + 1 for band in full if full[band]]


def _spans(length: int) -> list[slice]:
    if length <= len(_PLACES) * _SIDE:
        return [slice(0, length)]
    return [slice(start := round(place * length) - _SIDE // 2, start + _SIDE) for place in _PLACES]


def _values_by_band(frame: Frame) -> np.ndarray:
    if frame.gaps is None:
        return np.full(len(frame.layout.bands), pixels_in_use(frame))
    return np.count_nonzero(~frame.gaps[..., list(frame.layout.bands)], (0, 1, 2))
