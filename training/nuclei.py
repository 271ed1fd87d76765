"""Refit the model of nuclei, and replace the package's weights."""

import numpy as np

from benchmarks import labelled
from bmsseg.learn.crops import LabelledImage
from bmsseg.networks.resizing import resized
from bmsseg.objects.classifier import Classifier
from bmsseg.objects.exposure import evenly_within
from bmsseg.objects.model import Model
from training.fitting import refit_objects
from training.nuclei_scenes import Scenes

STAGES, WIDTHS = (17_000, 35_000, 600), (16, 32, 48, 96)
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
    classifier=Classifier(threshold=0.5, reach=0.7),
    bandwidth=0.52,
)
_EMBRYO_DEPTH = 1.75 / 0.8  # of a voxel, in widths


def scenes() -> Scenes:
    sets = (labelled.load(name, "train") for name in SETS)
    return Scenes(*([LabelledImage.of(*pair) for pair in each] for each in sets), _embryo_planes())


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
    refit_objects("nuclei", __doc__, scenes, STAGES, WIDTHS, MODEL, SETS)
