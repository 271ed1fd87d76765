"""Refit the model of nuclei, and replace the package's weights."""

import numpy as np

from benchmarks import labelled
from bmsseg.learn.crops import LabelledImage, sections_of
from bmsseg.networks.resizing import resized
from bmsseg.objects.classifier import Classifier
from bmsseg.objects.exposure import evenly_within
from bmsseg.objects.model import Model
from bmsseg.objects.votes import Scale
from training.drawn_nuclei import drawn_nuclei, drawn_sections
from training.fitting import begin
from training.nuclei_scenes import PLAIN, SECTIONS, Scenes
from training.objects import Round, fit_rounds, real, ship, sources_of

_NARROW = 16, 32, 48, 96  # quicker, for the first rounds
ROUNDS = [
    Round({0: 17_000, 1: 35_000}, rate=0.01, widths=_NARROW, follows=False),
    Round({SECTIONS: 600}, rate=0.004, widths=_NARROW, follows=False, kept=0.3),
    Round({2: 42_000}, rate=0.006),
    Round({PLAIN: 3000}, rate=0.003, kept=0.5),
]
SETS = "nuclei", "breast", "organs"
DATA = (
    "598 images of the 2018 Data Science Bowl (BBBC038; Caicedo et al., Nature Methods 2019), with "
    "masks corrected by Konstantin Lopuhin and contributors, CC0; 38 of breast cancer (TNBC; "
    "Naylor et al., IEEE TMI 2019), CC BY 4.0; 42 of five organs (Mahbod et al., 2021), Apache "
    "2.0; 15 volumes of mouse embryos (BBBC050; Tokuoka et al., 2020), CC BY 3.0 by Akira "
    "Funahashi; and drawn scenes"
)
MODEL = Model(
    {},
    diameter=24.0,
    zoom=None,
    data=DATA,
    classifier=Classifier(threshold=0.41, reach=0.7),
    bandwidth=0.52,
)
_EMBRYO_DEPTH = 1.75 / 0.8  # of a voxel, in widths
_EMBRYO_SCALE = Scale(1, (_EMBRYO_DEPTH, 1, 1), side_views=True)
_DRAWINGS, _STACKS = 1800, 70


def scenes() -> Scenes:
    embryos = [
        section
        for volume, truth in labelled.load("embryos", "train")
        for section in sections_of(volume[..., None], None, truth, None, _EMBRYO_SCALE)
    ]
    stacks = [section for seed in range(_STACKS) for section in drawn_sections(seed)]
    drawn = sources_of(map(drawn_nuclei, range(_DRAWINGS)))
    return Scenes(*map(real, SETS), _embryo_planes(), (embryos, stacks), drawn)


def _embryo_planes() -> list[LabelledImage]:
    """Views from above and from both sides, with square pixels."""
    planes = []
    for volume, truth in labelled.load("embryos", "train"):
        depth = round(len(volume) * _EMBRYO_DEPTH)
        volume = resized(np.float32(volume).reshape(len(volume), -1, 1), (depth, truth[0].size))
        truth = truth[evenly_within(len(truth), depth)]
        for axis in range(3):
            images, labels = (np.moveaxis(a.reshape(truth.shape), axis, 0) for a in (volume, truth))
            pairs = zip(images[::3], labels[::3], strict=True)
            planes += [LabelledImage.of(image, own.copy()) for image, own in pairs if own.any()]
    return planes


if __name__ == "__main__":
    weights = fit_rounds(begin("nuclei", __doc__), "nuclei", scenes, ROUNDS)
    ship("nuclei", MODEL, weights, real(*SETS))
