"""A seeded fit from random weights, which goes on from its last checkpoint."""

import argparse
import math
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import torch

from bmsseg import BmssegWarning
from bmsseg.base.machine import keep_freed_memory
from bmsseg.io.writers.atomic import atomic_outputs
from bmsseg.learn.trainer import Loss, Trainer
from bmsseg.networks.layers import Layer, Weights

BETWEEN_CHECKPOINTS = 250
_RATE = 0.01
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
    rate: float = _RATE,
) -> Weights:
    first, weights = 0, _widened(start or {}, layers)
    if checkpoint.exists():
        stored = np.load(checkpoint)
        first = int(stored["step"])
        weights = {name: (stored[f"{name}.0"], stored[f"{name}.1"]) for name in layers}
    if first >= steps:
        return weights
    trainer = Trainer(layers, weights, decay)
    for step in trainer.fit(make_loss(), rate, lambda step: step / steps, first):
        if step % BETWEEN_CHECKPOINTS == 0 or step == steps:
            weights = trainer.weights()
            arrays = {f"{name}.{k}": parts[k] for name, parts in weights.items() for k in (0, 1)}
            save(checkpoint, arrays | {"step": step})
            print(f"{checkpoint.stem}: step {step} of {steps}", flush=True)
    return weights


def _widened(start: Weights, layers: Mapping[str, Layer]) -> Weights:
    """Channels that `start` lacks are random, and do not yet change what it says."""
    weights = _random_weights(layers)
    for name, (kernel, bias) in start.items():
        wide, biases = weights[name]
        wide[..., : len(bias)] = 0
        wide[:, :, : kernel.shape[2], : len(bias)], biases[: len(bias)] = kernel, bias
    return weights


def _random_weights(layers: Mapping[str, Layer]) -> Weights:
    rng, weights = np.random.default_rng(0), {}
    for name, layer in layers.items():
        shape = layer.size, layer.size, layer.inputs, layer.outputs
        spread = (0.1 if name in _GENTLE_START else 1) / math.sqrt(math.prod(shape[:3]))
        weights[name] = spread * rng.standard_normal(shape, np.float32), np.zeros(shape[3], "f4")
    return weights
