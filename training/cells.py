"""Refit the model of whole cells, and replace the package's weights."""

from collections.abc import Sequence

import numpy as np

from bmsseg.learn.crops import Crop, LabelledImage, blurred, cut, random_factor, reexposed
from bmsseg.objects.classifier import Classifier
from bmsseg.objects.model import Model
from training import particles
from training.blanks import lit_unevenly
from training.cell_optics import drawn_cells, drawn_neurons, slope
from training.fitting import begin
from training.flaws import empty, flawed, inverted
from training.objects import Round, fit_rounds, more_generous, real, ship, sources_of
from training.particle_scenes import at_any_size
from training.things import drawn_things

ROUNDS = [Round({0: 27_000}, rate=0.008), Round({1: 3000}, rate=0.003)]
DATA = (
    "45 images of fibroblasts (Usiigaci; Tsai et al., SoftwareX 2019), MIT; 318 electron "
    "micrographs of particles (EMPS; Yildirim and Cole, J. Chem. Inf. Model. 2021), MIT; and drawn "
    "scenes"
)
MODEL = Model(
    {},
    diameter=25.0,
    zoom=None,
    data=DATA,
    classifier=Classifier(threshold=0.525, reach=0.7),
    bandwidth=0.42,
    any_stains=True,
)
_FAINT_EDGES = 0.4  # log odds; real cells reach further than they show
_CELLS, _THINGS, _NEURONS = 3600, 200, 400  # drawings
# Shares of the crops, by the diameters that the network sees
_DIAMETERS = {(3, 10): 0.08, (10, 19): 0.17, (19, 45): 0.68, (45, 75): 0.07}


class Scenes:
    def __init__(self) -> None:
        self._drawn = sources_of(map(drawn_cells, range(_CELLS)))
        self._fibroblasts = real("fibroblasts")
        # Heaps of solid things teach where one round body ends and the next begins.
        self._solid = real("particles") + sources_of(map(drawn_things, range(_THINGS)))
        self._neurons = sources_of(map(drawn_neurons, range(_NEURONS)))
        self.stage = 0  # the second has more real cells, as they are, and neurons

    def __call__(self, side: int, rng: np.random.Generator) -> Crop:
        if self.stage and (draw := rng.random()) < 0.42:
            if draw < 0.14:
                return reexposed(self._cut(self._neurons, side, rng), rng)
            source = self._fibroblasts[rng.integers(len(self._fibroblasts))]
            return reexposed(cut(source, side, 0.75 * random_factor(rng, 1.5), rng), rng)
        if (draw := rng.random()) < 0.025:
            return (empty if draw < 0.015 else lit_unevenly)(side, rng)
        if draw < 0.24:
            crop = _in_other_optics(self._cut(self._fibroblasts, side, rng), rng)
        else:
            crop = self._cut(self._solid if draw < 0.32 else self._drawn, side, rng)
        if crop.values.shape[-1] == 1 and draw < 0.32 and rng.random() < 0.2:
            crop = crop._replace(values=crop.values * np.float32(rng.permutation([1, 0, 0])))
        crop = reexposed(crop, rng)
        return flawed(crop, rng) if rng.random() < 0.4 else crop

    def _cut(self, sources: Sequence[LabelledImage], side: int, rng: np.random.Generator) -> Crop:
        return at_any_size(sources, _DIAMETERS, side, rng)[0]


def _in_other_optics(crop: Crop, rng: np.random.Generator) -> Crop:
    """Real cells in phase contrast, and now and then as bright field or relief might show them."""
    if (draw := rng.random()) < 0.6:
        return crop
    if draw < 0.85:
        values = crop.values - rng.uniform(0.6, 1) * blurred(crop.values, rng.uniform(1, 3))
    else:
        values = slope(blurred(crop.values[..., 0], 0.7), rng.uniform(0, 7))[..., None]
    crop = crop._replace(values=np.float32(values * crop.values.std() / (values.std() + 1e-6)))
    return inverted(crop) if rng.random() < 0.5 else crop


def _for_classifier() -> list[LabelledImage]:
    return real("fibroblasts") + sources_of(map(drawn_cells, range(_CELLS, _CELLS + 300)))


if __name__ == "__main__":
    folder = begin("cells", __doc__)
    start = fit_rounds(folder, "particles", particles.scenes, particles.ROUNDS[:1])
    weights = fit_rounds(folder, "cells", Scenes, ROUNDS, start)
    ship("cells", MODEL, more_generous(weights, _FAINT_EDGES), _for_classifier())
