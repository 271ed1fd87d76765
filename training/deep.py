"""Refit the deep criterion from BSDS500 `train`, and replace the package's weights."""

from functools import partial
from hashlib import sha256
from pathlib import Path

import numpy as np

from benchmarks import bsds
from bmsseg.colour.tree import learned
from bmsseg.colour.tree.building import Reader
from bmsseg.io.pretrained import dinov2_weights
from bmsseg.io.writers.atomic import atomic_outputs
from bmsseg.networks import deep
from bmsseg.networks.layers import Weights
from training import fitting, merging, outlines

STEPS, FOLD_STEPS, FOLDS = 1100, 600, 2
DECAY = 0.1
DATA = f"{outlines.BSDS500}; on facebook/dinov2-small (Oquab et al., 2023), Apache 2.0"


def patches_of(folder: Path, image: np.ndarray) -> np.ndarray:
    """They take most of a fit's time, and so are kept."""
    name = sha256(repr(image.shape).encode() + image.tobytes()).hexdigest()[:24]
    if not (path := folder / "patches" / f"{name}.npy").exists():
        rgb = np.broadcast_to(np.atleast_3d(image) / 255, (*image.shape[:2], 3))
        with atomic_outputs() as stage, stage(path).open("wb") as file:
            np.save(file, deep.patches_of(rgb, dinov2_weights(), 1).astype(np.float16))
    return np.load(path)


def reader(folder: Path, weights: Weights, image: np.ndarray) -> Reader:
    patches = patches_of(folder, image).astype(np.float32)
    return lambda lab: deep.read_photograph(lab, patches, weights)


def main() -> None:
    folder, data = fitting.begin("deep", __doc__), bsds.load("train")
    examples = [
        [outlines.example(*view, patches_of(folder, view[0])) for view in merging.views(*each)]
        for each in ((index, *pair) for index, pair in enumerate(data))
    ]

    def head(name: str, steps: int, left_out: int | None = None) -> Weights:
        seen = [one for k, views in enumerate(examples) if k % FOLDS != left_out for one in views]
        loss = partial(outlines.loss, seen)
        return fitting.fit(folder / f"{name}.npz", deep.LAYERS, lambda: loss, steps, DECAY)

    outlines.ship(deep.WEIGHTS, head("head", STEPS), DATA)
    # A head is too sure of its own photographs, and the perceptron would learn to trust it so.
    folds = [head(f"fold-{fold}", FOLD_STEPS, fold) for fold in range(FOLDS)]
    perceptron = merging.fit(
        data, lambda index, image: reader(folder, folds[index % FOLDS], image), 0.1, drawings=50
    )
    fitting.save(learned.shipped_path("deep"), perceptron | {"data": DATA})


if __name__ == "__main__":
    main()
