"""Refit the model of nuclei from `nuclei/train`, and replace the package's weights."""

import argparse
import math
from pathlib import Path

import numpy as np
import torch

from benchmarks import labelled
from bmsseg.io.models import read_model, write_model
from bmsseg.learn.crops import source_of
from bmsseg.learn.descent import Descent
from bmsseg.learn.fitting import fit
from bmsseg.networks import voting
from bmsseg.networks.layers import Weights
from bmsseg.networks.model import Model, shipped_path
from training.scenes import Scenes

STEPS, RATE, DIAMETER = 16_000, 0.01, 24.0
BETWEEN_CHECKPOINTS = 500
DATA = (
    "598 images of the 2018 Data Science Bowl (BBBC038; Caicedo et al., Nature Methods 2019), "
    "with masks corrected by Konstantin Lopuhin and contributors; CC0"
)


def _random_weights() -> Weights:
    rng, weights = np.random.default_rng(0), {}
    for name, layer in voting.layers(3).items():
        shape = layer.size, layer.size, layer.inputs, layer.outputs
        spread = (0.1 if name == "head" else 1) / math.sqrt(math.prod(shape[:3]))
        weights[name] = spread * rng.standard_normal(shape, np.float32), np.zeros(shape[3], "f4")
    return weights


def _save(path: Path, descent: Descent) -> None:
    write_model(path, Model(descent.weights(), DIAMETER, 1.0, DATA))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training.nuclei", description=__doc__)
    parser.add_argument("checkpoints", type=Path, help="a folder; the fit goes on from its last")
    parser.add_argument("--steps", type=int, default=STEPS)
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # sums in a fixed order, so that a run repeats
    examples = labelled.load("nuclei", "train")
    scenes = Scenes([source_of(np.atleast_3d(image), None, truth) for image, truth in examples])
    last = max(arguments.checkpoints.glob("[0-9]*.npz"), default=None)
    descent = Descent(read_model(str(last)).weights if last else _random_weights())
    first = int(last.stem) if last else 0
    for step in fit(descent, scenes, RATE, lambda step: step / arguments.steps, first):
        if step % BETWEEN_CHECKPOINTS == 0:
            _save(arguments.checkpoints / f"{step:06}.npz", descent)
            print(f"step {step} of {arguments.steps}", flush=True)
    _save(shipped_path("nuclei"), descent)


if __name__ == "__main__":
    main()
