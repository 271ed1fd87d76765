"""Decide what range the values have, since `hr` is a share of it, and how they are compared."""

import math
import re
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.base.picture import Picture
from bmsseg.inputs.frame import Layout
from bmsseg.inputs.sampling import Sample, Surveyor, quantile, take_sample
from bmsseg.inputs.scene_range import Ends, Setting, scene_range, without_fill
from bmsseg.options import Options

_STANDARD_TOPS = 1, 255, 65535
_OVERSHOOT = 0.1  # how far filtered floats may stray from a standard range, as a share of it
_STRAYS = 4  # pixels of the sample that may lie anywhere,
_NEARLY_ALL = 0.99  # and the share that must have a trait for the image to have it
_DARKEST = 8  # RGB that stays below this is in 0..255 only if its values are whole
_DIM = 0.5  # floats that nearly all stay below this may be reflectance
_LARGEST_PHOTOGRAPH = 210_000_000  # pixels; beyond any phone's, an image is a mosaic or a slide
_DIGITS = 7  # of a range's width that are kept, which is as many as float32 has

_BACKSCATTER = re.compile(r"(?i)(sigma|gamma|beta).?(0|nought)|(?<![a-z])[hv]{2}(?![a-z])")
# In speckle, even the calmest patches are this wide for their value, dark and bright ones alike.
_SPECKLE, _CALMEST, _ALIKE = 0.35, 0.1, 1.3
_LEAST_CONTRAST, _FEWEST_SPECKLED = 2, 1000


class ValueRange(NamedTuple):
    low: tuple[float, ...]  # of each chosen band, as the pixels store it
    high: tuple[float, ...]
    color_space: str  # "lab", "bands" or "decibels"


def is_photograph(layout: Layout, values: ValueRange) -> bool:
    """As far as can be told: it shows one scene, however many pixels it has."""
    flat = layout.ndim == 2 and values.color_space == "lab"
    return flat and not layout.measured and layout.shape[1] * layout.shape[2] <= _LARGEST_PHOTOGRAPH


def scale_and_offset(header: Picture, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Of each chosen band: what turns its stored values into those of the table."""
    scale, offset, bands = header.scale, header.offset, list(layout.bands)
    if not (scale and offset):
        return np.ones(len(bands)), np.zeros(len(bands))
    return np.array([scale[band] or 1.0 for band in bands]), np.array(offset)[bands]


def choose_range(
    header: Picture, layout: Layout, n_bands: int, options: Options, survey: Surveyor
) -> tuple[ValueRange, list[Any]]:
    """Also the option `value_range` that gives the same again. The image has `n_bands` in all."""
    given, space, count = options.value_range, options.color_space, len(layout.bands)
    image = _Image(header, layout, n_bands, survey)
    if space == "lab" and count not in (1, 3):
        raise ValueError(
            f"color_space 'lab' takes one or three bands, not {count}: pick three with bands "
            "(--bands), or use color_space 'bands'"
        )
    above_0 = not isinstance(given, tuple) or np.min(given[0]) > 0
    if space == "auto" and above_0 and image.is_radar():
        space = "decibels"
    ends: Any = given
    if given is None and space != "decibels" and (top := image.standard_top()):
        ends = 0, top
    measured = not isinstance(ends, tuple)
    if space == "auto":
        space = "lab" if count in (1, 3) and not measured and image.is_standard(ends) else "bands"
    if measured:
        ends = image.measured_ends(space)
    low, high = np.sort((_for_each_band(ends, count) - image.offset) / image.scale, 0)
    if space == "lab":  # colours need one scale for all three bands
        low, high = np.full(count, low.min()), np.full(count, high.max())
    if space == "decibels" and (low.min() <= 0 or image.offset.any()):
        raise ValueError(
            "color_space 'decibels' takes the logarithm of the stored values: it needs a "
            "value_range above 0, and a file without an offset"
        )
    reported = [list(end) if isinstance(end, tuple) else end for end in ends]
    return ValueRange(tuple(low.tolist()), tuple(high.tolist()), space), reported


def _for_each_band(ends: tuple[Any, Any], count: int) -> np.ndarray:
    if (given := max(map(np.size, ends))) not in (1, count):
        raise ValueError(
            f"value_range must have one low and one high, or one of each for each of the {count} "
            f"bands in use, not for {given}"
        )
    return np.array([np.full(count, end, float) for end in ends])


class _Image:
    """What the file says about the values, and what a sample of them tells, once one is needed."""

    def __init__(self, header: Picture, layout: Layout, n_bands: int, survey: Surveyor) -> None:
        self.scale, self.offset = scale_and_offset(header, layout)
        self._dtype, self._survey = header.pixels.dtype.newbyteorder("="), survey
        self._scaled = bool((self.scale != 1).any() or self.offset.any())
        self._on_a_map, self._measured = bool(header.geotags or header.transform), layout.measured
        self._pictorial = n_bands - (layout.opaque is not None) in (1, 3)
        self._setting: Setting = "specimen" if layout.measured or layout.ndim == 3 else "unknown"
        if self._on_a_map:
            self._setting = "earth"
        self._names = [header.band_names[band] for band in layout.bands if header.band_names]
        self._sample = cache(partial(take_sample, survey, len(layout.bands)))

    def is_standard(self, ends: tuple[Any, Any]) -> bool:
        """Whether a range stands for black and white."""
        may_be_shares = self._dtype == np.bool_ or (self._pictorial and not self._measured)
        tops = _STANDARD_TOPS[not may_be_shares :]
        return not self._scaled and ends[0] == 0 and ends[1] in tops

    def standard_top(self) -> int | None:
        """The top of the usual range that the values seem to be meant for."""
        if self._scaled:
            return None
        if self._dtype in (np.uint8, np.bool_):
            return 255 if self._dtype == np.uint8 else 1
        if (sample := self._sample()) is None:
            return 1
        strays = min(sample.size // 64, _STRAYS) / sample.size
        least, most = quantile(sample.own, strays).min(), quantile(sample.own, 1 - strays).max()
        if self._dtype == np.uint16 and self._fills_16_bits(sample, most - least):
            return 65535
        slack = _OVERSHOOT * (self._dtype.kind == "f")
        if not self._pictorial or least < -slack * most or most <= 0:
            return None
        if self._dtype.kind == "f" and most <= 1 + slack:
            return None if self._measured else self._top_of_shares(sample)
        if most > 255 * (1 + slack):
            return None
        if _nearly_all((sample.own == sample.own[0]).all(0)):
            # One band within 0..255 may as well be heights or counts, unless it uses much of that.
            return 255 if most - least >= 64 and not self._measured else None
        whole = _nearly_all(sample.own == sample.own.round())
        return 255 if len(sample.own) == 3 and (whole or most >= _DARKEST) else None

    def _top_of_shares(self, sample: Sample) -> int:
        brightest = quantile(sample.values, _NEARLY_ALL).max()
        if 0 < brightest < _DIM and sample.noise().any():
            warn(
                "these dim values are taken for a picture, from 0 to 1; if they are "
                "measurements, such as reflectance, set value_range='data'"
            )
        return 1

    def _fills_16_bits(self, sample: Sample, span: float) -> bool:
        lit = sample.own[sample.own > 0]
        if len(lit) and any(_nearly_all(lit % step == 0) for step in (257, 256)):  # from 8 bits
            return True
        if self._on_a_map or span < 2**13 or sample.own.max() < 2**15:
            return False
        reached = np.minimum(scene_range(sample, self._setting)[1], sample.values.max(1)) >= 2**15
        noisy = sample.noise() > 0  # unlike a band of flags
        return bool(reached[noisy].any() if noisy.any() else reached.any())

    def is_radar(self) -> bool:
        """Whether the values are powers or amplitudes, whose noise is a share of their size."""
        if self._dtype.itemsize == 1 or self.offset.any() or (sample := self._sample()) is None:
            return False
        sample = without_fill(sample)[0]
        if (sample.values > 0).mean(1).min() < 0.9:
            return False
        if self._names and all(map(_BACKSCATTER.search, self._names)):
            return True
        bands = zip(sample.values, sample.partners, sample.widths, strict=True)
        return sample.size >= _FEWEST_SPECKLED and all(_is_speckled(*band) for band in bands)

    def measured_ends(self, space: str) -> tuple[Any, Any]:
        """As the option takes them. Numbers that would pass for a standard range go in lists."""
        low, high = np.sort(np.array(self._stored_ends(space)) * self.scale + self.offset, 0)
        if space == "lab" and not self._scaled:
            low, high = low.min(keepdims=True), high.max(keepdims=True)
        lows, highs = zip(*map(_rounded, low.tolist(), high.tolist()), strict=True)
        first, second = (end[0] if len(set(end)) == 1 else end for end in (lows, highs))
        return (lows, highs) if self.is_standard((first, second)) else (first, second)

    def _stored_ends(self, space: str) -> Ends:
        if (sample := self._sample()) is None:
            return np.ones_like(self.scale), np.full_like(self.scale, 2)
        if space == "decibels":
            low, high = scene_range(_in_logarithms(sample), self._setting)
            return np.exp(low), np.exp(high)
        low, high = scene_range(sample, self._setting, self._survey)
        return low, np.minimum(high, np.finfo(float).max)


def _nearly_all(holds: np.ndarray) -> bool:
    return bool(holds.mean() >= _NEARLY_ALL)


def _is_speckled(values: np.ndarray, partners: np.ndarray, widths: np.ndarray) -> bool:
    """The partners tell dark areas from bright ones, as their noise is not the pixel's own."""
    lit = values > 0
    values, partners, shares = values[lit], partners[lit], widths[lit] / values[lit]
    dark, bright = partners <= quantile(partners, 0.15), partners >= quantile(partners, 0.85)
    levels, usual = ([quantile(v[part], 0.5) for part in (dark, bright)] for v in (values, shares))
    contrasted = levels[1] >= _LEAST_CONTRAST * levels[0] and max(usual) <= _ALIKE * min(usual)
    return bool(contrasted and quantile(shares, _CALMEST) >= _SPECKLE)


def _in_logarithms(sample: Sample) -> Sample:
    sample = sample.where(np.min([sample.own, sample.values, sample.partners], (0, 1)) > 0)
    if not sample.size:
        raise ValueError("color_space 'decibels' takes values above 0, and the image has none")
    levels = {
        name: np.log(getattr(sample, name)) for name in ("own", "values", "partners", "brightest")
    }
    steps = {name: getattr(sample, name) / sample.values for name in ("down", "across", "widths")}
    return Sample(**levels, **steps)


def _rounded(low: float, high: float) -> tuple[float, float]:
    high = max(high, low + 4 * math.ulp(low))  # an offset may have swallowed the width
    size, width = max(abs(low), abs(high)), max(high / 2 - low / 2, math.ulp(high))
    digits = min(_DIGITS + max(int(math.log10(size / width / 2)), 0), 17)
    return float(f"{low:.{digits}g}"), float(f"{high:.{digits}g}")
