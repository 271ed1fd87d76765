"""Decide what range the values have, since `hr` is a share of it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.base.picture_parts import USUAL_NODATA
from bmsseg.inputs.frame import Frame, Layout
from bmsseg.options import Options

# A band's own range spans at least this many standard deviations of its noise, so that the
# default hr covers three of them.
_NOISE_WIDTHS = 30
_NOISE_LINES = 16  # sampled in each block and direction
_MEDIAN_STEP_PER_SIGMA = 0.954  # of the difference between two normal samples
# How far values may stray from a nominal range, as a share: by rounding, and in RGB by filtering.
_OVERSHOOT, _RGB_OVERSHOOT = 1e-3, 0.1
_DARKEST = 8  # RGB that stays below this is in 0..255 only if its values are whole
_LARGEST_PHOTOGRAPH = 210_000_000  # pixels; beyond any phone's, an image is a mosaic or a slide
_MARKERS = (*USUAL_NODATA, -32768, float(np.finfo(np.float32).min))


class Surveyor(Protocol):
    """Applies a function to each of a fixed set of windows that cover an image."""

    def __call__(self, measure: Callable[[Frame], Any], /) -> Sequence[Any]: ...


class ValueRange(NamedTuple):
    low: tuple[float, ...]  # of each chosen band
    high: tuple[float, ...]
    color_space: str  # "lab" or "bands"


class _Extremes(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    grey: bool  # all bands are equal
    whole: bool
    widened: bool  # 8-bit data, stretched or shifted to 16


class _Bulk(NamedTuple):
    low: np.ndarray  # of what fills a patch three pixels wide: a hot pixel or column does not
    high: np.ndarray
    noise: np.ndarray
    size: int


def is_photograph(layout: Layout, values: ValueRange) -> bool:
    """As far as can be told: it shows one scene, however many pixels it has."""
    flat = layout.ndim == 2 and values.color_space == "lab"
    return flat and not layout.measured and layout.shape[1] * layout.shape[2] <= _LARGEST_PHOTOGRAPH


def choose_range(dtype: np.dtype, n_bands: int, options: Options, survey: Surveyor) -> ValueRange:
    if options.color_space == "lab" and n_bands not in (1, 3):
        raise ValueError(
            f"color_space 'lab' takes one or three bands, not {n_bands}: pick three with bands "
            "(--bands), or use color_space 'bands'"
        )
    if isinstance(options.value_range, tuple):
        low, high = options.value_range
        nominal = low == 0 and high in (1, 255, 65535)
    elif options.value_range is None and dtype in (np.uint8, np.bool_):
        low, high, nominal = 0, 255 if dtype == np.uint8 else 1, True
    else:
        low, high, nominal = _measured_range(dtype, n_bands, options.value_range is None, survey)
    lab = options.color_space == "lab" or (
        options.color_space == "auto" and nominal and n_bands in (1, 3)
    )
    if lab:  # colours need one scale for all three bands
        low, high = np.min(low), np.max(high)
    ends = (tuple(np.full(n_bands, end, float).tolist()) for end in (low, high))
    return ValueRange(next(ends), next(ends), "lab" if lab else "bands")


def _measured_range(
    dtype: np.dtype, n_bands: int, prefer_nominal: bool, survey: Surveyor
) -> tuple[Any, Any, bool]:
    seen = [extremes for extremes in survey(_extremes) if extremes]
    if not seen:
        return 0, 1, True
    low, high = np.min([part.low for part in seen], 0), np.max([part.high for part in seen], 0)
    if prefer_nominal and (top := _nominal_top(dtype, seen, low.min(), high.max())):
        return 0, top, True

    bulks = [bulk for bulk in survey(_bulk) if bulk]
    bulk_low = np.fmin.reduce([bulk.low for bulk in bulks])
    bulk_high = np.fmax.reduce([bulk.high for bulk in bulks])
    if (
        prefer_nominal
        and dtype == np.uint16
        and np.where(np.isnan(bulk_high), high, bulk_high).max() >= 2**15
    ):
        return 0, 65535, True
    if marker := next((end for end in bulk_low if end in _MARKERS), None):
        warn(
            f"the lowest value, {marker:g}, stretches the value range, and may stand for missing "
            "data: if so, mask it or declare it as the file's nodata; if not, set value_range"
        )
    noises, counts = [bulk.noise for bulk in bulks], [bulk.size for bulk in bulks]
    noise = np.quantile(noises, 0.5, axis=0, weights=counts, method="inverted_cdf")
    # Thin structures on a flat ground have no bulk, and a constant band has no range at all.
    span = np.fmax(bulk_high - bulk_low, _NOISE_WIDTHS * noise)
    low = np.where((span > 0) & ~np.isnan(bulk_low), bulk_low, low)
    span = np.where(span > 0, span, np.where(high > low, high - low, np.maximum(np.abs(low), 1)))
    return low, low + np.maximum(span, np.spacing(np.abs(low))), False


def _nominal_top(dtype: np.dtype, seen: list[_Extremes], least: float, most: float) -> int | None:
    """The top of the usual range that the values seem to be meant for."""
    n_bands = len(seen[0].low)
    grey = n_bands in (1, 3) and all(part.grey for part in seen)
    rgb = n_bands == 3 and not grey
    slack = _RGB_OVERSHOOT if rgb and dtype.kind == "f" else _OVERSHOOT
    if dtype == np.uint16 and all(part.widened for part in seen):
        return 65535
    if least < -slack * most:
        return None
    if dtype.kind == "f" and most <= 1 + slack:
        return 1
    # One band within 0..255 may as well be heights or counts, unless it uses much of that.
    coded = most >= _DARKEST or all(part.whole for part in seen)
    pictorial = (grey and most - least >= 64) or (rgb and coded)
    return 255 if pictorial and most <= 255 * (1 + slack) else None


def _extremes(frame: Frame) -> _Extremes | None:
    pixels = frame.chosen_bands()
    used = pixels.reshape(-1, pixels.shape[-1]) if frame.mask is None else pixels[frame.mask]
    if not len(used):
        return None
    bands = np.ascontiguousarray(used.T)
    widened = bands.dtype == np.uint16 and any(
        not (bands[:, :64] % step).any() and not (bands % step).any() for step in (257, 256)
    )
    grey = all(np.array_equal(band, bands[0]) for band in bands[1:])
    sample = bands[:, :: bands.shape[1] // 1000 + 1]
    whole = bands.dtype.kind != "f" or np.array_equal(sample, sample.round())
    return _Extremes(bands.min(1).astype(float), bands.max(1).astype(float), grey, whole, widened)


def _bulk(frame: Frame) -> _Bulk | None:
    count = frame.pixels[..., 0].size if frame.mask is None else int(frame.mask.sum())
    if not count:
        return None
    measures = []
    for band in frame.layout.bands:
        values = frame.pixels[..., band].astype(np.result_type(frame.pixels.dtype, np.float32))
        if frame.mask is not None:
            values[~frame.mask] = np.nan
        low = np.fmin.reduce(_over_patches(np.maximum, values), None)
        high = np.fmax.reduce(_over_patches(np.minimum, values), None)
        measures.append((low, high, noise_level(values)))
    low, high, noise = np.array(measures, float).T
    return _Bulk(low, high, noise, count)


def _over_patches(extreme: np.ufunc, values: np.ndarray) -> np.ndarray:
    """The extreme of each 3 × 3 patch, and NaN where the patch is not whole."""
    if values.shape[1] >= 3:
        values = extreme(extreme(values[:, :-2], values[:, 1:-1]), values[:, 2:])
    if values.shape[2] >= 3:
        values = extreme(extreme(values[..., :-2], values[..., 1:-1]), values[..., 2:])
    return values


def noise_level(values: np.ndarray) -> float:
    """The noise's standard deviation in one band, from steps between unmasked neighbours."""
    levels = []
    for planes in (values, values.swapaxes(1, 2)):
        planes = planes[:: len(planes) // 4 + 1, :: planes.shape[1] // _NOISE_LINES + 1]
        steps = np.abs(np.diff(planes))
        steps = steps[~np.isnan(steps)]
        if steps.size >= 8:  # fewer could all be edges
            levels.append(float(np.partition(steps, steps.size // 2)[steps.size // 2]))
    return min(levels, default=0.0) / _MEDIAN_STEP_PER_SIGMA
