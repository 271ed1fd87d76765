"""Fit the judge, which tells from a candidate's traits how likely it is a true object."""

from collections.abc import Iterable

import numpy as np

from bmsseg.learn.crops import Source
from bmsseg.learn.scoring import overlaps
from bmsseg.objects.classifier import N_CLUES, Judge, clues
from bmsseg.objects.model import Model
from bmsseg.objects.sizing import objects_in, zoom_for

_KEEPS_ALL = Judge((0.0,) * N_CLUES)
_RIDGE = 1e-2


def fit_judge(model: Model, sources: Iterable[Source]) -> Judge:
    """Each source is seen at its right size and at every smaller one, as in the search."""
    lenient, rows = model._replace(judge=_KEEPS_ALL), []
    for source in sources:
        source, _ = source.suiting(min(2 * zoom_for(model, source.diameter), 1))
        while min(source.labels.shape) >= 24:
            labels, verdict = objects_in(source.view, lenient)
            right = matched(labels.array()[0], source.labels)[verdict.labels]
            rows.append(np.column_stack([clues(verdict.traits), right]))
            source = source.halved
    table = np.concatenate(rows)
    weights = logistic_regression(table[:, :-1], table[:, -1])
    return model.judge._replace(weights=tuple(weights.round(4).tolist()))


def matched(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """For each found label: whether it has an IoU above 0.5 with a true one."""
    return np.isin(np.arange(found.max() + 1), overlaps(found, truth).matches().found)


def logistic_regression(inputs: np.ndarray, right: np.ndarray, ridge: float = _RIDGE) -> np.ndarray:
    """By Newton's method."""
    weights = np.zeros(inputs.shape[1])
    for _ in range(25):
        chances = 0.5 + 0.5 * np.tanh(inputs @ weights / 2)
        curvature = (inputs.T * (chances * (1 - chances))) @ inputs + ridge * np.eye(len(weights))
        weights += np.linalg.solve(curvature, inputs.T @ (right - chances) - ridge * weights)
    return weights
