"""Refit the model of particles, and replace the package's weights."""

from benchmarks import labelled
from bmsseg.learn.crops import LabelledImage
from bmsseg.objects.classifier import Classifier
from bmsseg.objects.model import Model
from training.fitting import refit_objects
from training.particle_scenes import Scenes
from training.things import drawn_things

STAGES, WIDTHS = (20_000, 24_000), (16, 32, 64, 96)
SETS = ("particles",)
DATA = (
    "318 electron micrographs of particles (EMPS; Yildirim and Cole, J. Chem. Inf. Model. 2021), "
    "MIT; and drawn scenes"
)
MODEL = Model(
    {},
    diameter=26.0,
    zoom=None,
    data=DATA,
    classifier=Classifier(threshold=0.4, reach=0.7),
    bandwidth=0.42,
)
_DRAWINGS = 2000


def scenes() -> Scenes:
    sets = labelled.load("particles", "train"), map(drawn_things, range(_DRAWINGS))
    return Scenes(*([LabelledImage.of(*pair) for pair in each if pair[1].any()] for each in sets))


if __name__ == "__main__":
    refit_objects("particles", __doc__, scenes, STAGES, WIDTHS, MODEL, SETS)
