"""A seeded fit from random weights, which goes on from its last checkpoint."""

import argparse
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks import labelled
from bmsseg import BmssegWarning
from bmsseg.base.machine import keep_freed_memory
from bmsseg.io.writers.atomic import atomic_outputs
from bmsseg.learn.crops import LabelledImage
from bmsseg.learn.trainer import Loss, Trainer, VoteLoss
from bmsseg.networks.layers import Layer, Weights
from bmsseg.objects import unet
from bmsseg.objects.model import Model, shipped_path, write_model
from training.classifier import fit_classifier

BETWEEN_CHECKPOINTS = 250
_RATE, _FURTHER_RATE = 0.01, 0.004  # from random weights, and from fitted ones
_KEPT = 0.3
_GENTLE_START = "head", "patches", "meaning"


def begin(module: str, description: str) -> Path:
    """Read the command line, and give the folder for checkpoints."""
    parser = argparse.ArgumentParser(prog=f"python -m training.{module}", description=description)
    parser.add_argument("checkpoints", type=Path, help="a folder; a fit goes on from what it holds")
    keep_freed_memory()
    torch.set_num_threads(1)  # sums in a fixed order, so that a run repeats
    warnings.simplefilter("ignore", BmssegWarning)  # some drawings come out nearly uniform
    return parser.parse_args().checkpoints


def save(path: Path, arrays: Mapping[str, object]) -> None:
    with atomic_outputs() as stage, stage(path).open("wb") as file:
        np.savez_compressed(file, **arrays)


def fit(
    checkpoint: Path,
    layers: Mapping[str, Layer],
    make_loss: Callable[[], Loss],
    steps: int,
    decay: float = 0.03,
    start: Weights | None = None,
) -> Weights:
    first, weights = 0, start or _random_weights(layers)
    if checkpoint.exists():
        stored = np.load(checkpoint)
        first = int(stored["step"])
        weights = {name: (stored[f"{name}.0"], stored[f"{name}.1"]) for name in layers}
    if first >= steps:
        return weights
    trainer = Trainer(layers, weights, decay)
    for step in trainer.fit(
        make_loss(), _FURTHER_RATE if start else _RATE, lambda step: step / steps, first
    ):
        if step % BETWEEN_CHECKPOINTS == 0 or step == steps:
            weights = trainer.weights()
            arrays = {f"{name}.{k}": parts[k] for name, parts in weights.items() for k in (0, 1)}
            save(checkpoint, arrays | {"step": step})
            print(f"{checkpoint.stem}: step {step} of {steps}", flush=True)
    return weights


def refit_objects(
    name: str,
    description: str,
    make_scenes: Callable[[], Any],
    stages: Sequence[int],
    widths: Sequence[int],
    model: Model,
    sets: Sequence[str],
) -> None:
    """Give `model` its network, then its classifier from the `train` of these sets, and ship it.

    `stages` are numbers of steps, and the scenes are told which stage it is. The first two share
    one schedule, in which the rate falls to nothing. A third is a short one on a part of the
    data. Only a share of its change is kept, so that the rest is not forgotten.
    """
    folder, layers, scenes = begin(name, description), unet.layers(3, widths), cache(make_scenes)

    def loss_in(stage_at: Callable[[int], int]) -> Loss:
        vote_loss = VoteLoss(scenes(), 3)

        def loss(trainer: Trainer, step: int) -> torch.Tensor:
            scenes().stage = stage_at(step)
            return vote_loss(trainer, step)

        return loss

    early = partial(loss_in, lambda step: int(step >= stages[0]))
    weights = fit(folder / f"{name}.npz", layers, early, sum(stages[:2]))
    for steps in stages[2:]:
        last = partial(loss_in, lambda _: 2)
        moved = fit(folder / f"{name}-last.npz", layers, last, steps, start=weights)
        weights = {
            layer: tuple(
                old + _KEPT * (new - old) for old, new in zip(parts, moved[layer], strict=True)
            )
            for layer, parts in weights.items()
        }
    model = model._replace(weights=weights)
    sources = (LabelledImage.of(*pair) for each in sets for pair in labelled.load(each, "train"))
    write_model(shipped_path(name), model._replace(classifier=fit_classifier(model, sources)))


def _random_weights(layers: Mapping[str, Layer]) -> Weights:
    rng, weights = np.random.default_rng(0), {}
    for name, layer in layers.items():
        shape = layer.size, layer.size, layer.inputs, layer.outputs
        spread = (0.1 if name in _GENTLE_START else 1) / math.sqrt(math.prod(shape[:3]))
        weights[name] = spread * rng.standard_normal(shape, np.float32), np.zeros(shape[3], "f4")
    return weights
