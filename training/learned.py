"""Refit the learned criterion from BSDS500 `train`, and replace the package's weights."""

import math
from functools import partial

from benchmarks import bsds
from bmsseg.colour.tree import learned
from bmsseg.learn.trainer import Loss
from bmsseg.networks import photograph
from bmsseg.networks.layers import Weights
from training import fitting, merging, outlines

STEPS, FOLD_STEPS, FOLDS = 20_000, 5000, 2
SCALES = 0.65, 0.8, 1.0, 1.25
NOISE = 0.1
SEED = 1  # of the perceptron: the better of two on `val`
BEST_LEVEL_ON_VAL = 0.53  # of the fit as it comes; the costs are shifted to make that level 0.5


def _loss(data: list) -> Loss:
    examples = [outlines.example(*outlines.rescaled(*pair, s)) for pair in data for s in SCALES]
    return partial(outlines.loss, examples)


def main() -> None:
    folder, data = fitting.begin("learned", __doc__), bsds.load("train")

    def network(name: str, steps: int, left_out: int | None = None) -> Weights:
        seen = [pair for index, pair in enumerate(data) if index % FOLDS != left_out]
        return fitting.fit(folder / f"{name}.npz", photograph.LAYERS, partial(_loss, seen), steps)

    outlines.ship(photograph.WEIGHTS, network("learned", STEPS), outlines.BSDS500)
    # A network is too sure of its own photographs, and the perceptron would learn to trust it so.
    folds = [network(f"learned-fold-{fold}", FOLD_STEPS, fold) for fold in range(FOLDS)]
    readers = [partial(photograph.read_photograph, weights=weights) for weights in folds]
    perceptron = merging.fit(data, lambda index, _: readers[index % FOLDS], NOISE, len(data), SEED)
    perceptron["output"][-1] -= math.log(BEST_LEVEL_ON_VAL / (1 - BEST_LEVEL_ON_VAL))
    fitting.save(learned.shipped_path("learned"), perceptron | {"data": outlines.BSDS500})


if __name__ == "__main__":
    main()
