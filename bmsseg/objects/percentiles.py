"""The exposure that models of format 1 were fitted to: one for all frames, from percentiles."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.networks.resizing import resized_by_pillow, zoomed_shape
from bmsseg.objects.exposure import compressed

_SAMPLE = 2**17  # pixels, of a whole image
_TAIL = 0.001
# A span covers this many mean steps between neighbours, so that noise alone is never stretched.
_NOISE_STEPS = 12


class Percentiles(NamedTuple):
    middle: np.ndarray  # each band's median
    span: np.ndarray
    height: float  # where the medians lie in the spans: near 0 on a dark ground, near 1 on a light

    def network_input(self, pixels: np.ndarray, mask: np.ndarray | None, zoom: float) -> np.ndarray:
        kind = np.result_type(pixels.dtype, np.float32)
        with np.errstate(over="ignore", invalid="ignore"):  # masked pixels may hold anything
            values = (pixels - self.middle.astype(kind)) / self.span.astype(kind)
            values = values.astype(np.float32, copy=False)
        return resized_by_pillow(compressed(values, self.height, mask), zoomed_shape(values, zoom))


class PercentileSample(NamedTuple):
    values: np.ndarray  # bands × pixels
    steps: np.ndarray  # from those pixels to their neighbours
    extremes: np.ndarray  # bands × 2, of all pixels


def sample_of(pixels: np.ndarray, mask: np.ndarray | None, total: int) -> PercentileSample | None:
    """The share of a window, rows × columns × bands, in an image of `total` pixels."""
    used = pixels.reshape(-1, pixels.shape[-1]) if mask is None else pixels[mask]
    if not len(used):
        return None
    every = math.ceil(total / _SAMPLE) | 1
    while math.gcd(every, pixels.shape[1]) > 1:  # or the same columns would be met in every row
        every += 2
    values, following = (used[start::every].T.astype(float, order="C") for start in (0, 1))
    steps = np.abs(following - values[:, : following.shape[1]])
    extremes = np.array([(band.min(), band.max()) for band in used.T], float)
    return PercentileSample(values, steps, extremes)


def percentiles_of(samples: Sequence[PercentileSample | None], bands: int) -> Percentiles:
    seen = [sample for sample in samples if sample]
    if not seen:
        return Percentiles(np.zeros(bands), np.ones(bands), 0.5)
    values, steps, extremes = (np.concatenate(parts, 1) for parts in zip(*seen, strict=True))
    ranks = np.rint(np.array([_TAIL, 0.5, 1 - _TAIL]) * (values.shape[1] - 1)).astype(int)
    low, middle, high = np.sort(values)[:, ranks].T
    bare = low == high  # a few objects on a ground without noise
    low, high = np.where(bare, extremes.min(1), low), np.where(bare, extremes.max(1), high)
    span = np.maximum(high - low, _NOISE_STEPS * steps.sum(1) / max(steps.shape[1], 1))
    varied = high > low
    heights = (middle - low)[varied] / (high - low)[varied]
    height = float(heights.mean()) if varied.any() else 0.5
    return Percentiles(middle, np.where(varied, span, np.maximum(np.abs(low), 1)), height)
