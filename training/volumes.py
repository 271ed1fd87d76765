"""Refit the classifier of volumes, with the model of nuclei: `python -m training.volumes`."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks import labelled
from benchmarks.drawn_stacks import stack
from bmsseg import BmssegWarning, Picture
from bmsseg.base.options import Options
from bmsseg.io.writers.atomic import atomic_outputs
from bmsseg.objects import method
from bmsseg.objects.classifier import VOLUME_CLASSIFIER, Classifier, volume_features
from bmsseg.objects.plan import make_plan
from bmsseg.pipeline.resolving import resolve
from training.classifier import KEEPS_ALL, logistic_regression, matched

DATA = (
    "15 volumes of mouse embryos (BBBC050; Tokuoka et al., 2020), CC BY 3.0 by Akira Funahashi; "
    "and drawn stacks"
)
_DRAWN, _EMBRYOS_COUNT = 40, 4  # real volumes are few, so each counts several times
_RIDGE = 0.3  # firm, since the weights must also suit other models than the one that they saw
_THRESHOLD, _REACH = 0.5, 0.7


def drawn_stacks() -> Iterator[tuple[Picture, np.ndarray]]:
    """Of many kinds. Half are cut from larger ones, and so are the nuclei at their edges."""
    for seed in range(1000, 1000 + _DRAWN):
        rng = np.random.default_rng(seed)
        depth, diameter = int(rng.integers(1, 6)), rng.uniform(13, 32)
        cut = round(diameter / 2) * (seed % 2)
        side, planes = round(4 * diameter) + 2 * cut, round((3 * diameter + 2 * cut) / depth)
        fill, blur, noise, variety = rng.uniform((0.1, 0.04, 0.03, 1.1), (0.55, 0.2, 0.3, 1.7))
        drawn = stack((planes, side, side), depth, diameter, fill, blur, noise, variety, seed)
        box = np.s_[cut // depth : planes - cut // depth, cut : side - cut, cut : side - cut]
        yield Picture(pixels=drawn[0][box], spacing=(depth, 1, 1)), drawn[1][box]


def candidates_of(picture: Picture, truth: np.ndarray) -> np.ndarray:
    """A row for each: its features, and whether it is a true object."""
    executor, parameters, _ = resolve(picture, Options(model="nuclei"))
    plan = replace(make_plan(parameters, executor), classifier=KEEPS_ALL)
    frame = method.run(plan, executor, 0)
    right = matched(frame.labels.array(), truth)[frame.findings.labels]
    return np.column_stack([volume_features(frame.findings.properties), right])


if __name__ == "__main__":
    warnings.simplefilter("ignore", BmssegWarning)
    real = [candidates_of(*example) for example in labelled.pictures("embryos", "train")]
    table = np.concatenate(real * _EMBRYOS_COUNT + [candidates_of(*e) for e in drawn_stacks()])
    weights = logistic_regression(table[:, :-1], table[:, -1], _RIDGE).round(4).tolist()
    stored = Classifier(weights, _THRESHOLD, _REACH).stored() | {"data": DATA}
    with atomic_outputs() as stage:
        stage(VOLUME_CLASSIFIER).write_text(json.dumps(stored, indent=2) + "\n", "utf-8")
