"""What a sample of an image's pixels tells: its range, and whether it shows one stain or more."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.image.value_range import ValueRange

_SAMPLE, _LEAST_SAMPLE = 2**15, 2**9  # pixels, of an image and of each part of it
_TAIL = 0.001
_LIT = 0.3  # of the brightest pixels' rise above the background
_OFF_HUE, _MOST_OFF_HUE = 0.2, 0.04  # as a share of a pixel's rise, and of the lit pixels
_PALE = 0.7  # a hue whose weakest band has this much of the strongest
_SEPARATE = 0.6  # the share of the contrast that lies between bands: near 1 under fluorescence
_GRAIN, _ALIKE = 3, 0.3  # pixels so far apart correlate so much in a stain, and not in noise
_LEAK = 0.08  # JPEG leaves this much of a pure colour in the other bands


class StainSample(NamedTuple):
    """Of one part of an image."""

    values: np.ndarray  # pixels × bands
    detail: float  # how much the part varies
    nearby: np.ndarray  # for each of `values`, a pixel a little to its right


def sample_stains(pixels: np.ndarray, mask: np.ndarray | None, total: int) -> StainSample:
    """`pixels` are rows × columns × bands, of an image that has `total` pixels."""
    most = math.sqrt(min(total / _SAMPLE, pixels[..., 0].size / _LEAST_SAMPLE))
    here = np.s_[:: math.ceil(most), :: math.ceil(most)]
    values, beside = pixels[here].astype(float), pixels[:, 1:][here].astype(float)
    used = np.ones(values.shape[:2], bool) if mask is None else mask[here]
    both = np.s_[:, : beside.shape[1]]
    usable = True if mask is None else mask[:, 1:][here][..., None]
    np.minimum(values[both], beside, out=values[both], where=usable)  # without hot pixels
    with np.errstate(over="ignore", invalid="ignore"):  # masked pixels may hold anything
        steps = np.abs(values[1:] - values[:-1])[used[1:] & used[:-1]]
    if mask is not None and not used.any():  # what it leaves may lie between the samples
        return StainSample(few := pixels[mask][:_LEAST_SAMPLE].astype(float), 0.0, few)
    right = here[0], np.minimum(np.arange(pixels.shape[1])[here[1]] + _GRAIN, pixels.shape[1] - 1)
    nearby = (
        pixels[right] if mask is None else np.where(mask[right][..., None], pixels[right], values)
    )
    return StainSample(values[used], float(steps.sum()), nearby[used])


def pooled(samples: Sequence[StainSample]) -> np.ndarray:
    values = np.concatenate([sample.values for sample in samples])
    return values[:: len(values) // (4 * _SAMPLE) + 1]


def shown_values(sample: np.ndarray, dtype: np.dtype) -> ValueRange:
    """The overlay keeps true colours, and stretches anything else."""
    if dtype == np.uint8 and sample.shape[1] == 3:
        return ValueRange((0,) * 3, (255,) * 3, "bands")
    ends = []
    for band in sample.T if len(sample) else np.zeros((sample.shape[1], 1)):
        # Margins and glare hold the very extremes, which do not count.
        inner = band[(band > band.min()) & (band < band.max())]
        low, high = np.quantile(inner, [_TAIL, 1 - _TAIL]) if len(inner) else (0, 0)
        low, high = (low, high) if high > low else (band.min(), band.max())
        ends.append((low, high if high > low else low + max(abs(low), 1)))
    black, white = np.transpose(ends)
    return ValueRange(tuple(black), tuple(white), "bands")


def _mostly_dark(values: np.ndarray) -> bool:
    """As under fluorescence."""
    brightness = values.sum(1) if len(values) else np.zeros(1)
    low, middle, high = np.quantile(brightness, [0.02, 0.5, 1 - _TAIL])
    return bool(middle - low < 0.35 * (high - low) and middle < 0.6 * high)


def several(samples: Sequence[StainSample]) -> bool:
    """For bands that are not of one hue: whether they are fluorescent stains, each in its band.

    In a stained section, or a grey picture with coloured lettering, they rise and fall together.
    A band that holds only noise shows no stain.
    """
    values, nearby = pooled(samples), pooled([s._replace(values=s.nearby) for s in samples])
    if not _mostly_dark(values):
        return False
    own, other = (v - v.mean(0) for v in (values, nearby.clip(values.min(0), values.max(0))))
    stained = (own * other).sum(0) > _ALIKE * np.sqrt((own**2).sum(0) * (other**2).sum(0))
    rises = values - np.median(values, 0)
    apart = np.ptp(rises, axis=1).sum() > _SEPARATE * np.abs(rises).max(1).sum()
    return bool(stained.sum() > 1 and apart)


def grey_weights(values: np.ndarray) -> np.ndarray | None:
    """Where the bands show one stain in one hue: the weights that turn them into its grey."""
    first = np.eye(values.shape[1])[0]
    if (values == values[:, :1]).all():
        return first
    varied = np.ptp(values, axis=0) > 0
    if varied.sum() == 1:
        return varied.astype(float)
    if not _mostly_dark(values):
        return None
    rises = values - np.median(values, 0)
    heights = rises.max(1)
    lit = rises[heights > _LIT * np.quantile(heights, 1 - 5 * _TAIL)]
    lit = lit if len(lit) else rises[heights > 0]
    if not len(lit):
        return None
    hue = np.median(lit / lit.max(1, keepdims=True), 0)
    if not hue.max() > 0:
        return None
    if len(hue) == 3 and hue.min() < _PALE:
        # JPEG keeps brightness better than colour, so small objects get white centres. Lettering
        # is white too. Only the colour that is left says whether there is a second stain.
        if not np.ptp(hue):
            return None
        hue = (hue - hue.min()) / np.ptp(hue)
        tints, way = lit - lit.mean(1, keepdims=True), hue - hue.mean()
    else:
        tints, way = lit, hue
    away = tints - np.outer((tints * way).sum(1).clip(0) / (way @ way), way)
    if (np.abs(away).max(1) > _OFF_HUE * lit.max(1)).mean() >= _MOST_OFF_HUE:
        return None
    hue = np.where(hue > _LEAK, hue, 0)
    return hue / (hue @ hue) if hue.any() else None


def as_grey(pixels: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    if weights is None:
        return pixels
    if len(used := np.flatnonzero(weights)) == 1:
        return pixels[..., used[0], None]
    kind = np.result_type(pixels.dtype, np.float32).type
    with np.errstate(over="ignore", invalid="ignore"):  # masked pixels may hold anything
        return np.sum([pixels[..., band, None] * kind(weights[band]) for band in used], 0)
