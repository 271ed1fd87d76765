"""Refit the model of particles, and replace the package's weights."""

from bmsseg.learn.crops import LabelledImage
from bmsseg.objects.classifier import Classifier
from bmsseg.objects.model import Model
from training.cell_optics import drawn_cells
from training.fitting import begin
from training.objects import Round, fit_rounds, real, ship, sources_of
from training.particle_scenes import Scenes
from training.things import drawn_bundles, drawn_things

ROUNDS = [
    Round({0: 20_000, 1: 24_000}, rate=0.01, follows=False),
    Round({2: 10_000}, rate=0.004),
    Round({3: 8_000}, rate=0.005),
]
DATA = (
    "318 electron micrographs of particles (EMPS; Yildirim and Cole, J. Chem. Inf. Model. 2021), "
    "MIT; and drawn scenes"
)
MODEL = Model(
    {},
    diameter=34.0,
    zoom=None,
    data=DATA,
    classifier=Classifier(threshold=0.32, reach=0.7),
    bandwidth=0.3,
)
_DRAWINGS, _SLENDER, _BUNDLES = 2000, 700, 1200


def _slender(seeds: range) -> list[LabelledImage]:
    """Seeds and sticks, and as a quarter of them, rods that lie side by side."""
    return sources_of(
        drawn_things(seed, slender=True) if seed % 4 else drawn_cells(seed, only_rods=True)
        for seed in seeds
    )


def scenes() -> Scenes:
    drawn = sources_of(map(drawn_things, range(_DRAWINGS)))
    slender = _slender(range(_DRAWINGS, _DRAWINGS + _SLENDER))
    return Scenes(
        real("particles"), drawn, slender, sources_of(map(drawn_bundles, range(_BUNDLES)))
    )


if __name__ == "__main__":
    weights = fit_rounds(begin("particles", __doc__), "particles", scenes, ROUNDS)
    ship("particles", MODEL, weights, real("particles") + _slender(range(80)))
