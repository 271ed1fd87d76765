"""The crops on which the shipped model of particles is fitted."""

from collections.abc import Sequence

import numpy as np

from bmsseg.learn.crops import Crop, LabelledImage, blurred, cut, random_factor, reexposed
from training.blanks import lit_unevenly
from training.flaws import empty, flawed, noisy
from training.stains import log_uniform

# Shares of the crops, by the diameters that the network sees. The first and the last are what the
# search for the size shows it on the way.
_DIAMETERS = {(1.5, 8): 0.08, (8, 22): 0.2, (22, 66): 0.64, (66, 130): 0.08}


class Scenes:
    def __init__(
        self, micrographs: Sequence[LabelledImage], drawn: Sequence[LabelledImage]
    ) -> None:
        self._micrographs, self._drawn = micrographs, drawn
        self.stage = 0  # the second has more empty fields

    def __call__(self, side: int, rng: np.random.Generator) -> Crop:
        if (draw := rng.random()) < 0.02:
            return empty(side, rng)
        if self.stage and draw < 0.035:
            return lit_unevenly(side, rng)
        real = draw < 0.66
        sources = self._micrographs if real else self._drawn
        pair = [sources[index] for index in rng.integers(len(sources), size=2)]
        source = max(pair, key=lambda one: len(one.diameters) * random_factor(rng, 8))
        sizes = list(_DIAMETERS)[rng.choice(len(_DIAMETERS), p=list(_DIAMETERS.values()))]
        zoom = float(np.clip(log_uniform(rng, *sizes) / source.diameter, 1 / 20, 1.6))
        crop = cut(source, side, zoom, rng)
        if real and rng.random() < 0.2:
            crop = crop._replace(values=-crop.values, height=1 - crop.height)
        if real and rng.random() < 0.15:
            crop = _tinted(crop, rng)
        if rng.random() < 0.04:
            crop = noisy(crop, zoom * source.diameter / 2, rng)
        return flawed(reexposed(crop, rng), rng)


def _tinted(crop: Crop, rng: np.random.Generator) -> Crop:
    """The particles get a colour of their own."""
    inside = blurred(crop.labels > 0, 0.7)[..., None]
    values = crop.values * rng.uniform(0.4, 1.1, 3) + inside * rng.normal(0, 0.25, 3)
    return crop._replace(values=np.float32(values))
