"""Measure each band's range over what an image mainly shows.

The pixels are taken in *layers*: their bulk, then the bulk of those that are far brighter, and so
on. The range grows by each layer until one looks like clouds or roofs.
"""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from bmsseg.base.picture_parts import USUAL_NODATA
from bmsseg.inputs.frame import Frame
from bmsseg.inputs.sampling import Sample, Surveyor, quantile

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
