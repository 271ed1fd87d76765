"""Refit the learned criterion from BSDS500 `train`, and replace the package's weights."""

from functools import partial

from benchmarks import bsds
from bmsseg.learn.trainer import Loss
from bmsseg.networks import photograph
from bmsseg.tree import learned
from training import course, merging, outlines

STEPS = 10_000
SCALES = 0.65, 0.8, 1.0, 1.25
NOISE = 0.2  # the network knows the perceptron's photographs, so its outlines there are too good


def _loss(data: list) -> Loss:
    examples = [outlines.example(*outlines.rescaled(*pair, s)) for pair in data for s in SCALES]
    return partial(outlines.loss, examples)


def main() -> None:
    folder, data = course.begin("learned", __doc__), bsds.load("train")
    weights = course.fit(folder / "learned.npz", photograph.LAYERS, partial(_loss, data), STEPS)
    outlines.ship(photograph.WEIGHTS, weights, outlines.BSDS500)
    stored = photograph.shipped_weights(photograph.WEIGHTS)
    read = partial(photograph.read_photograph, weights=stored)
    perceptron = merging.fit(data, lambda index, image: read, NOISE, drawings=len(data))
    course.save(learned.shipped_path("learned"), perceptron | {"data": outlines.BSDS500})


if __name__ == "__main__":
    main()
