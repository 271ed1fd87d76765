"""Bring values of any type and exposure to the range that a model's network takes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_SAMPLE = 2**17  # pixels, of a whole image
_TAIL = 0.001
# A span covers this many mean steps between neighbours, so that noise alone is never stretched.
_NOISE_STEPS = 12
# In spans. Beyond the first, values are compressed, since one image may hold dim and bright cells.
_LINEAR, _BRIGHTEST = 0.25, 30


class Exposure(NamedTuple):
    middle: np.ndarray  # each band's median
    low: np.ndarray
    span: np.ndarray
    height: float  # where the medians lie in the spans: near 0 on a dark ground, near 1 on a light

    def scaled(self, pixels: np.ndarray) -> np.ndarray:
        kind = np.result_type(pixels.dtype, np.float32)
        with np.errstate(over="ignore", invalid="ignore"):  # masked pixels may hold anything
            values = (pixels - self.middle.astype(kind)) / self.span.astype(kind)
            return values.astype(np.float32, copy=False)


class Sample(NamedTuple):
    values: np.ndarray  # bands × pixels
    steps: np.ndarray  # from those pixels to their neighbours
    extremes: np.ndarray  # bands × 2, of all pixels


def sample_of(pixels: np.ndarray, mask: np.ndarray | None, total: int) -> Sample | None:
    """The share of a window, rows × columns × bands, in an image of `total` pixels."""
    used = pixels.reshape(-1, pixels.shape[-1]) if mask is None else pixels[mask]
    if not len(used):
        return None
    every = math.ceil(total / _SAMPLE) | 1
    while math.gcd(every, pixels.shape[1]) > 1:  # or the same columns would be met in every row
        every += 2
    values, following = (used[start::every].T.astype(float, order="C") for start in (0, 1))
    steps = np.abs(following - values[:, : following.shape[1]])
    return Sample(values, steps, np.array([(band.min(), band.max()) for band in used.T], float))


def exposure_of(samples: Sequence[Sample | None], bands: int) -> Exposure:
    seen = [sample for sample in samples if sample]
    if not seen:
        return Exposure(np.zeros(bands), np.zeros(bands), np.ones(bands), 0.5)
    values, steps, extremes = (np.concatenate(parts, 1) for parts in zip(*seen, strict=True))
    ranks = np.rint(np.array([_TAIL, 0.5, 1 - _TAIL]) * (values.shape[1] - 1)).astype(int)
    low, middle, high = np.sort(values)[:, ranks].T
    bare = low == high  # a few objects on a ground without noise
    low, high = np.where(bare, extremes.min(1), low), np.where(bare, extremes.max(1), high)
    span = np.maximum(high - low, _NOISE_STEPS * steps.sum(1) / max(steps.shape[1], 1))
    varied = high > low
    heights = (middle - low)[varied] / (high - low)[varied]
    height = float(heights.mean()) if varied.any() else 0.5
    return Exposure(middle, low, np.where(varied, span, np.maximum(np.abs(low), 1)), height)


def network_input(scaled: np.ndarray, height: float, mask: np.ndarray | None) -> np.ndarray:
    """The bands, then one that tells the height. Masked pixels are 0, as is all around an image."""
    image = np.empty((*scaled.shape[:2], scaled.shape[2] + 1), np.float32)
    size = np.minimum(np.abs(scaled), _BRIGHTEST) / _LINEAR
    size += np.sqrt(size * size + 1)  # NumPy's own arcsinh takes several times as long
    image[..., :-1] = np.copysign(np.log(size, out=size), scaled, out=size)
    image[..., -1] = 0.5 + height
    if mask is not None:
        image[~mask] = 0
    return image
