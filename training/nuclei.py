"""Refit the model of nuclei from `nuclei/train`, and replace the package's weights."""

from functools import partial

import numpy as np

from benchmarks import labelled
from bmsseg.learn.crops import source_of
from bmsseg.learn.vote_loss import vote_loss
from bmsseg.objects import unet
from bmsseg.objects.model import Model, shipped_path, write_model
from training import course
from training.scenes import Scenes

STEPS, DIAMETER = 16_000, 24.0
DATA = (
    "598 images of the 2018 Data Science Bowl (BBBC038; Caicedo et al., Nature Methods 2019), "
    "with masks corrected by Konstantin Lopuhin and contributors; CC0"
)


def main() -> None:
    checkpoint = course.begin("nuclei", __doc__) / "nuclei.npz"
    examples = labelled.load("nuclei", "train")
    scenes = Scenes([source_of(np.atleast_3d(image), None, truth) for image, truth in examples])
    weights = course.fit(checkpoint, unet.layers(3), lambda: partial(vote_loss, scenes), STEPS)
    write_model(shipped_path("nuclei"), Model(weights, DIAMETER, 1.0, DATA))


if __name__ == "__main__":
    main()
