"""The crops on which the shipped model of particles is fitted."""

from bisect import bisect
from collections.abc import Mapping, Sequence

import numpy as np

from bmsseg.learn.crops import Crop, LabelledImage, blurred, cut, random_factor, reexposed
from training.blanks import lit_unevenly
from training.flaws import empty, flawed, inverted, noisy
from training.stains import log_uniform

# Shares of the crops, by the diameters that the network sees. The first and the last are what the
# search for the size shows it on the way.
_DIAMETERS = {(1.5, 8): 0.08, (8, 22): 0.2, (22, 66): 0.64, (66, 130): 0.08}
# For each stage: where the shares of the micrographs, the drawn things and the slender ones end.
# The rest are bundles. All stages but the first have more empty fields.
_ENDS = (0.66, 1, 1), (0.66, 1, 1), (0.53, 0.73, 1), (0.42, 0.57, 0.67)


class Scenes:
    def __init__(
        self,
        micrographs: Sequence[LabelledImage],
        drawn: Sequence[LabelledImage],
        slender: Sequence[LabelledImage],
        bundles: Sequence[LabelledImage],
    ) -> None:
        self._sources = micrographs, drawn, slender, bundles
        self.stage = 0

    def __call__(self, side: int, rng: np.random.Generator) -> Crop:
        if (draw := rng.random()) < 0.02:
            return empty(side, rng)
        if self.stage and draw < 0.035:
            return lit_unevenly(side, rng)
        kind = bisect(_ENDS[self.stage], draw)
        crop, diameter = at_any_size(self._sources[kind], _DIAMETERS, side, rng)
        real = kind == 0
        if real and rng.random() < 0.2:
            crop = inverted(crop)
        if real and rng.random() < 0.15:
            crop = _tinted(crop, rng)
        if rng.random() < 0.04:
            crop = noisy(crop, diameter / 2, rng)
        return flawed(reexposed(crop, rng), rng)


def at_any_size(
    sources: Sequence[LabelledImage],
    diameters: Mapping[tuple[float, float], float],
    side: int,
    rng: np.random.Generator,
) -> tuple[Crop, float]:
    """A crop, and the diameter in it. `diameters` has the share of each range."""
    pair = [sources[index] for index in rng.integers(len(sources), size=2)]
    source = max(pair, key=lambda one: len(one.diameters) * random_factor(rng, 8))
    sizes = list(diameters)[rng.choice(len(diameters), p=list(diameters.values()))]
    zoom = float(np.clip(log_uniform(rng, *sizes) / source.diameter, 1 / 20, 1.6))
    return cut(source, side, zoom, rng), zoom * source.diameter


def _tinted(crop: Crop, rng: np.random.Generator) -> Crop:
    """The particles get a colour of their own."""
    inside = blurred(crop.labels > 0, 0.7)[..., None]
    values = crop.values * rng.uniform(0.4, 1.1, 3) + inside * rng.normal(0, 0.25, 3)
    return crop._replace(values=np.float32(values))
