"""The crops on which the shipped model of nuclei is fitted: far more varied than the data."""

import numpy as np
from scipy import ndimage

from bmsseg.learn.crops import Crop, Source, cut, own_exposure, reexposed, spread, waves
from training.stains import blurred, chromatin, restained

_DIAMETERS = 7, 115


class Scenes:
    def __init__(self, sources: list[Source]) -> None:
        self._fluorescent, self._stained, self._bright_field = [], [], []
        for source in sources:
            grey = self._fluorescent if source.exposure.height < 0.5 else self._bright_field
            (grey if source.pixels.shape[-1] == 1 else self._stained).append(source)
        self._large = [s for s in self._fluorescent + self._stained if np.median(s.diameters) > 16]

    def __call__(self, side: int, rng: np.random.Generator) -> Crop:
        kinds = self._glowing, self._absorbing, self._tissue, _empty
        crop = reexposed(kinds[rng.choice(4, p=(0.5, 0.22, 0.26, 0.02))](side, rng), rng)
        # A few very bright cells, or dirt, elsewhere in the image dim the rest with its noise.
        gain = np.float32(np.exp(rng.uniform(-2.5, -0.5)) if rng.random() < 0.15 else 1)
        return crop._replace(values=np.broadcast_to(gain * crop.values, (side, side, 3)))

    def _glowing(self, side: int, rng: np.random.Generator) -> Crop:
        crop = _any_size(self._fluorescent, side, rng)
        if rng.random() < 0.25:
            crop = _crowded(crop, _any_size(self._fluorescent, side, rng), rng)
        values, inside = crop.values[..., 0], crop.labels > 0
        if rng.random() < 0.12:
            texture = chromatin(crop.labels, np.ones_like(values), rng) ** rng.uniform(0.5, 1)
            values = values * blurred(np.where(inside, texture, 1), 0.7)
        if rng.random() < 0.12:  # the glow of cytoplasm
            glow = blurred(values * inside, rng.uniform(4, 10)) * rng.uniform(0.2, 1)
            values = values + glow * np.exp(0.3 * waves(side, rng.uniform(3, 15), rng))
        if rng.random() < 0.1:  # a nearly empty field is stretched
            values = values * np.exp(rng.uniform(-0.5, 2))
        if rng.random() < 0.05:  # hot pixels
            values = values + (rng.random(values.shape) < 0.001) * np.float32(rng.uniform(0.2, 4))
        crop = crop._replace(values=values[..., None])
        if (draw := rng.random()) < 0.1:
            return _inverted(crop)
        return _tinted(crop, rng) if draw < 0.18 else crop

    def _absorbing(self, side: int, rng: np.random.Generator) -> Crop:
        if rng.random() < 0.17:
            return _any_size(self._bright_field, side, rng)
        crop = _any_size(self._stained, side, rng)
        if (draw := rng.random()) < 0.15:
            grey = crop._replace(values=crop.values.mean(-1, keepdims=True))
            return _inverted(grey) if draw < 0.07 else grey
        mixing = np.eye(3) + rng.normal(0, 0.12, (3, 3))
        return crop._replace(values=crop.values @ mixing.astype(np.float32))

    def _tissue(self, side: int, rng: np.random.Generator) -> Crop:
        diameter = 24 * spread(rng, 1.8)

        def layer(diameter: float) -> Crop:
            source = self._large[rng.integers(len(self._large))]
            crop = cut(source, side, diameter / np.median(source.diameters), rng)
            sign = 1 if source.pixels.shape[-1] == 1 else -1
            return crop._replace(values=sign * crop.values.mean(-1, keepdims=True))

        crop = layer(diameter)
        for _ in range(rng.choice(3, p=(0.5, 0.35, 0.15))):
            crop = _crowded(crop, layer(diameter * spread(rng, 1.4)), rng)
        decoys = np.roll(crop.labels.T, rng.integers(side), 0) % 3 == 1
        return restained(crop._replace(mask=np.ones_like(crop.mask)), decoys, rng)


def _any_size(sources: list[Source], side: int, rng: np.random.Generator) -> Crop:
    # Of two, mostly the one with more nuclei: it has more to teach.
    pair = [sources[index] for index in rng.integers(len(sources), size=2)]
    source = max(pair, key=lambda one: len(one.diameters) * spread(rng, 4))
    diameter, draw = np.median(source.diameters), rng.random()
    zoom = spread(rng, 1.25) if draw < 0.6 else spread(rng, 2) if draw < 0.86 else rng.uniform(2, 5)
    return cut(source, side, max(np.clip(zoom * diameter, *_DIAMETERS) / diameter, 0.5), rng)


def _crowded(crop: Crop, other: Crop, rng: np.random.Generator) -> Crop:
    """With those nuclei of `other` that would hide little of it."""
    both = (crop.labels > 0) & (other.labels > 0)
    own, theirs = (
        np.bincount(labels.ravel(), both.ravel()) / np.maximum(np.bincount(labels.ravel()), 1)
        for labels in (crop.labels, other.labels)
    )
    fits = theirs < 0.3
    fits[other.labels[both & (own[crop.labels] > 0.3)]] = fits[0] = False
    added = fits[other.labels] & crop.mask
    cover = blurred(ndimage.maximum_filter(added, 3), 1)[..., None]
    brighter = np.maximum(crop.values, other.values * spread(rng, 1.5))
    values = crop.values + cover * (brighter - crop.values)
    labels = np.where(added, other.labels + crop.labels.max(), crop.labels)
    return crop._replace(values=values, labels=labels)


def _inverted(crop: Crop) -> Crop:
    return crop._replace(values=-crop.values, height=1 - crop.height)


def _tinted(crop: Crop, rng: np.random.Generator) -> Crop:
    """Fluorescence saved in colour: the other bands are empty, or hold only noise."""
    lit = rng.permutation([1, 0, rng.integers(2)]).astype(np.float32)
    grain = rng.standard_normal((*crop.labels.shape, 3), np.float32) * rng.choice([0, 0.07])
    return crop._replace(values=(crop.values * lit + grain * (1 - lit)).astype(np.float32))


def _empty(side: int, rng: np.random.Generator) -> Crop:
    shape = side, side, rng.choice([1, 1, 3])
    pixels = blurred(rng.poisson(np.exp(rng.uniform(-4, 5)), shape), max(rng.uniform(-1, 1.5), 0))
    if rng.random() < 0.4:
        pixels += waves(side, 200, rng)[..., None] * pixels.std() * rng.uniform(0, 10)
    exposure, nothing = own_exposure(pixels, None), np.zeros((side, side), np.int32)
    return Crop(exposure.scaled(pixels), exposure.height, nothing, nothing == 0)
