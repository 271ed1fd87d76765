"""Decide what range the values have, since `hr` is a share of it, and how they are compared.

A measured range takes the pixels in *layers*: their bulk, then the bulk of those that are far
brighter, and so on. It grows by each layer until one looks like clouds or roofs.
"""

import math
import re
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from bmsseg.base.errors import spelled, warn
from bmsseg.base.options import RangeEnd
from bmsseg.image.frame import Frame, Layout
from bmsseg.image.picture import USUAL_NODATA, Picture
from bmsseg.image.sampling import Sample, Surveyor, quantile, take_sample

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

# A band's range spans at least this many standard deviations of its noise, so that the default hr
# covers three of them.
_NOISE_WIDTHS = 30
# A subject's own noise counts too, up to these factors on the range: it must not hide the subject.
_WIDENING, _LAND_WIDENING = 1.5, 3
_FAR, _ROUNDS = 4.1, 12  # the first in median absolute deviations, over all bands together
_GLARE = 1.5 * _FAR  # a pixel near one so bright may lie on a cloud's soft edge
_LEVEL = 2  # on a slope, the ring rises by more than so many widths of the patch
_TAIL = 0.005  # left out at each end
_EDGE = 3.1  # in the noise's standard deviations, between a pixel and its partner
_FEW_EDGES = 0.003  # a ground has fewer, as a share of its pixels
_NORMAL_TAIL = 4.3  # the 99th percentile of steps against the median: 3.8 in normal noise
_DARKER = 0.7  # the share of a bulk in which edges count: above that lies the glow of its subject
_LESSER_SUBJECT = 0.1  # a layer counts from this share of the subjects below it
# Where the file does not say what it shows, a layer may be cells. Shares of the image decide that,
_SUBSTANTIAL, _DOMINANT = 0.03, 0.24
_NEAR = 3.5  # and a height, in ranges from their low end, above which clouds lie
_SPARSE = 0.015  # a smaller share of the image may be no more than the tail of the noise
_FEWEST = 32  # pixels of the sample; fewer tell no range
_NOISY = 0.3  # the least share of a noisy image's pixels that differ from their patch's median
_MARKERS = (*USUAL_NODATA, -32768, *(float(np.finfo(kind).min) for kind in "fd"))

Setting = Literal["earth", "specimen", "unknown"]  # what the file says that the image is of
Ends = tuple[np.ndarray, np.ndarray]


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
    header: Picture,
    layout: Layout,
    n_bands: int,
    survey: Surveyor,
    given: Sequence[RangeEnd] | str | None,
    space: str = "auto",
) -> tuple[ValueRange, list[Any]]:
    """Also the option `value_range` that gives the same again. The image has `n_bands` in all."""
    count = len(layout.bands)
    image = _Image(header, layout, n_bands, survey)
    if space == "lab" and count not in (1, 3):
        raise ValueError(
            f"{spelled('color_space', space)} takes one or three bands, not {count}: pick three "
            f"with the option {spelled('bands')}, or use {spelled('color_space', 'bands')}"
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
            f"{spelled('color_space', space)} takes the logarithm of the stored values: it needs "
            f"{spelled('value_range')} above 0, and a file without an offset"
        )
    reported = [list(end) if isinstance(end, tuple) else end for end in ends]
    return ValueRange(tuple(low.tolist()), tuple(high.tolist()), space), reported


def _for_each_band(ends: tuple[Any, Any], count: int) -> np.ndarray:
    if (given := max(map(np.size, ends))) not in (1, count):
        raise ValueError(
            f"{spelled('value_range')} must have one low and one high, or one of each for each of "
            f"the {count} bands in use, not for {given}"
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
                f"measurements, such as reflectance, set {spelled('value_range', 'data')}"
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
        raise ValueError(
            f"{spelled('color_space', 'decibels')} takes values above 0, and the image has none"
        )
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


class _Layer(NamedTuple):
    """The bulk of some pixels, with whatever is darker."""

    ends: Ends
    middle: np.ndarray
    share: float  # of the image
    noise: np.ndarray
    roughness: np.ndarray  # the mean distance from a patch's median, which slopes do not raise
    is_ground: bool  # it has no edges, like the sea or a dark slide
    brighter: Sample  # without the slopes that lead up to them


def without_fill(sample: Sample) -> tuple[Sample, np.ndarray]:
    """Also the values that were left out.

    Where the rest is noisy, an area of exactly one value was filled in, or is saturated.
    """
    flat, fills = (sample.widths == 0).all(0), np.array(_MARKERS)
    if np.count_nonzero(~flat) >= _FEWEST and flat.any():
        values, counts = np.unique(sample.values[0, flat], return_counts=True)
        if (sample.own != sample.values).any(0)[~flat].mean() >= _NOISY:
            fills = np.append(fills, values[counts >= max(_TAIL * sample.size / 2, 2)])
    filled = np.isin(sample.values[0], fills) & (flat | (sample.values == sample.values[0]).all(0))
    filled |= np.isin(sample.values, _MARKERS).any(0)
    return (sample, fills[:0]) if filled.all() else (sample.where(~filled), fills)


@np.errstate(over="ignore", invalid="ignore")
def scene_range(sample: Sample, setting: Setting, survey: Surveyor | None = None) -> Ends:
    """With `survey`, it looks for a subject that is too sparse to show in the sample."""
    sample, fills = without_fill(sample)
    layers = [first := _layer(sample, sample.size)]
    (low, high), noise = first.ends, first.noise
    # Stains are seldom more than two, and the Earth is seldom seen in so few bands.
    landscape = setting == "earth" or (setting == "unknown" and len(low) > 2)
    while (rest := layers[-1].brighter).size >= _FEWEST:
        layer = _layer(rest, sample.size)
        if layer.share < _LESSER_SUBJECT * sum(each.share for each in layers[1:]):
            break
        if all(each.is_ground for each in layers) or setting == "specimen":
            high = np.maximum(high, layer.ends[1])
        elif setting == "unknown" and _may_be_cells(layer, first, landscape):
            high = np.maximum(high, layer.middle if landscape else layer.ends[1])
        else:
            break
        layers.append(layer)
        low, widening = np.minimum(low, layer.ends[0]), _LAND_WIDENING if landscape else _WIDENING
        if setting == "earth" and not layer.is_ground:  # as if the land had no sea or margin
            low, high = layer.ends
        if first.is_ground or not landscape:
            most = widening * (high - low) / _NOISE_WIDTHS
            noise = np.maximum(noise, np.minimum(layer.noise, most))
    if first.is_ground and sum(each.share for each in layers[1:]) < _SPARSE and survey:
        low, high = _with_all_things(low, high, fills, survey)
    return _widened(low, high, noise, sample)


def _may_be_cells(layer: _Layer, first: _Layer, landscape: bool) -> bool:
    """Cells are rougher than their ground, or cover much of it. A soft cloud does neither."""
    low, high = first.ends
    span = np.maximum(high - low, _NOISE_WIDTHS * first.noise)
    if landscape and _distances((layer.middle - low)[:, None], span)[0] > _NEAR:
        return False
    rough = (layer.roughness >= (1 + landscape) * first.roughness).mean() >= 0.5
    return layer.share >= (_SUBSTANTIAL if rough else _DOMINANT)


def _layer(sample: Sample, total: int) -> _Layer:
    bulk, middle, spreads = _bulk(sample.values, sample.noise())
    lighter = _distances(np.maximum(sample.values - middle, 0), spreads)
    brighter = ~bulk & (lighter > _distances(np.minimum(sample.values - middle, 0), spreads))
    clear = ~brighter & (_distances(np.maximum(sample.brightest - middle, 0), spreads) <= _GLARE)
    clear = clear if np.count_nonzero(clear & bulk) >= _FEWEST else ~brighter
    calm = sample.where(clear & bulk)
    is_ground = _is_featureless(calm, noise := calm.noise())
    values = sample.values.compress(~brighter if is_ground else clear, 1)
    ends = quantile(values, _TAIL), quantile(values, 1 - _TAIL)
    roughness, share = np.abs(calm.own - calm.values).mean(1), np.count_nonzero(bulk) / total
    rise, width = (
        _distances(v, spreads) for v in (sample.brightest - sample.values, sample.widths)
    )
    above = sample.where(brighter & (rise <= _LEVEL * width))
    return _Layer(ends, middle[:, 0], share, noise, roughness, is_ground, above)


def _is_featureless(sample: Sample, noise: np.ndarray) -> bool:
    """Whether pixels differ from their partners only as noise does, be it fine or coarse."""
    steps, ceiling = np.abs(sample.values - sample.partners), quantile(sample.values, _DARKER)
    if (quantile(steps, 0.99) < _NORMAL_TAIL * quantile(steps, 0.5)).all():
        return True
    dark = (np.maximum(sample.values, sample.partners) <= ceiling[:, None]).mean(0) >= 0.5
    edges = dark & (_distances(steps, noise) > _EDGE)
    return bool(np.count_nonzero(edges) <= _FEW_EDGES * np.count_nonzero(dark))


def _distances(differences: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The root mean square over the bands that have a spread. If none has, any step is far."""
    if not (told := spreads > 0).any():
        return np.where(differences.any(0), np.inf, 0)
    return np.sqrt(np.square(differences[told] / spreads[told, None]).mean(0))


def _bulk(values: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which pixels are not far from the median of such pixels; that median; and their spread."""
    kept = np.ones(values.shape[1], bool)
    for _ in range(_ROUNDS):
        middle = quantile(values.compress(kept, 1), 0.5)[:, None]
        spreads = np.maximum(quantile(np.abs(values.compress(kept, 1) - middle), 0.5), noise)
        distances = np.nan_to_num(_distances(values - middle, spreads), nan=np.inf)
        before, kept = kept, distances <= max(_FAR, distances.min())
        if np.count_nonzero(before != kept) <= len(kept) // 1000:
            break
    return kept, middle, spreads


def _with_all_things(
    low: np.ndarray, high: np.ndarray, fills: np.ndarray, survey: Surveyor
) -> Ends:
    """Up to whatever is three pixels wide, or to single pixels in a band that has no such thing."""
    parts = np.array(survey(partial(_extremes, fills=fills)))
    lows, highs = np.fmin.reduce(parts[..., 0]), np.fmax.reduce(parts[..., 1])
    low, high = np.fmin(low, lows[0]), np.fmax(high, highs[0])
    return np.where(high > low, low, lows[1]), np.where(high > low, high, highs[1])


def _extremes(frame: Frame, fills: np.ndarray) -> np.ndarray:
    """Of patches and then of pixels × bands × the lowest and the highest."""
    found = []
    for band in frame.layout.bands:
        values = frame.pixels[..., band].astype(np.result_type(frame.pixels.dtype, np.float32))
        if frame.mask is not None:
            values[~frame.mask] = np.nan
        if np.isin([np.fmin.reduce(values, None), np.fmax.reduce(values, None)], fills).any():
            values[np.isin(values, fills)] = np.nan
        patches = _over_patches(np.maximum, values), _over_patches(np.minimum, values)
        pairs = patches, (values, values)
        found.append([(np.fmin.reduce(a, None), np.fmax.reduce(b, None)) for a, b in pairs])
    return np.array(found, float).swapaxes(0, 1)


def _over_patches(extreme: np.ufunc, values: np.ndarray) -> np.ndarray:
    """The extreme of each 3 × 3 patch, and NaN where the patch is not whole."""
    if values.shape[1] >= 3:
        values = extreme(extreme(values[:, :-2], values[:, 1:-1]), values[:, 2:])
    if values.shape[2] >= 3:
        values = extreme(extreme(values[..., :-2], values[..., 1:-1]), values[..., 2:])
    return values


def _widened(low: np.ndarray, high: np.ndarray, noise: np.ndarray, sample: Sample) -> Ends:
    """To the floor that the noise sets; and so that a band of one value has some range."""
    flat = (high == low) & (noise == 0)
    low, high = np.where(flat, sample.own.min(1), low), np.where(flat, sample.own.max(1), high)
    span = np.maximum(high - low, _NOISE_WIDTHS * noise)
    # Distance is a mean over all bands, and a band of flags must not thin out the others' share.
    span *= np.where(noise > 0, np.sqrt(np.mean(noise > 0)), 1)
    span = np.where(span > 0, span, np.maximum(np.abs(low), 1))
    return low, low + np.maximum(span, np.spacing(np.abs(low)))
