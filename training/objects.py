"""Fit a model of objects in rounds, give it its classifier, and ship it."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from benchmarks import labelled
from bmsseg.learn.crops import LabelledImage
from bmsseg.learn.trainer import Loss, Trainer, VoteLoss
from bmsseg.networks.layers import Weights
from bmsseg.objects import unet
from bmsseg.objects.model import Model, shipped_path, write_model
from training.classifier import fit_classifier
from training.fitting import fit

WIDTHS = 16, 32, 64, 96  # a wider network takes over twice the time of a watershed


class Round(NamedTuple):
    """It goes on from the one before, and its rate falls to nothing."""

    steps: dict[int, int]  # for each stage of the scenes
    rate: float
    widths: Sequence[int] = WIDTHS
    follows: bool = True  # the loss is that for votes which are followed
    kept: float = 1.0  # of its change, so that a round on a part of the data spares the rest


def sources_of(examples: Iterable[tuple[np.ndarray, np.ndarray]]) -> list[LabelledImage]:
    return [LabelledImage.of(*pair) for pair in examples if pair[1].any()]


def real(*names: str) -> list[LabelledImage]:
    return sources_of(pair for name in names for pair in labelled.load(name, "train"))


def fit_rounds(
    folder: Path,
    name: str,
    make_scenes: Callable[[], Any],
    rounds: Sequence[Round],
    start: Weights | None = None,
) -> Weights:
    scenes, weights = cache(make_scenes), start or {}
    for number, each in enumerate(rounds, 1):
        layers, loss = unet.layers(3, each.widths), partial(_loss_of, each, scenes)
        checkpoint, steps = folder / f"{name}-{number}.npz", sum(each.steps.values())
        moved = fit(checkpoint, layers, loss, steps, start=weights, rate=each.rate)
        weights = moved if each.kept == 1 else between(weights, moved, each.kept)
    return weights


def ship(name: str, model: Model, weights: Weights, sources: Iterable[LabelledImage]) -> None:
    """Its classifier is fitted on `sources`."""
    model = model._replace(weights=weights)
    write_model(shipped_path(name), model._replace(classifier=fit_classifier(model, sources)))


def more_generous(weights: Weights, log_odds: float) -> Weights:
    """Every pixel is so much more likely to be inside an object."""
    kernel, bias = weights["head"]
    added = np.float32(np.arange(len(bias)) % 4 == unet.INSIDE) * np.float32(log_odds)
    return weights | {"head": (kernel, bias + added)}


def between(before: Weights, after: Weights, share: float) -> Weights:
    return {
        name: tuple(old + share * (new - old) for old, new in zip(parts, after[name], strict=True))
        for name, parts in before.items()
    }


def _loss_of(this: Round, scenes: Callable[[], Any]) -> Loss:
    vote_loss = VoteLoss(scenes(), 3, this.follows)
    ends = dict(zip(this.steps, accumulate(this.steps.values()), strict=True))

    def loss(trainer: Trainer, step: int) -> torch.Tensor:
        scenes().stage = next(stage for stage, end in ends.items() if step < end)
        return vote_loss(trainer, step)

    return loss
