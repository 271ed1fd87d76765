"""Fit the classifier, which tells from a candidate's properties how likely it is a true object."""

from collections.abc import Iterable

import numpy as np

from bmsseg.learn.crops import LabelledImage
from bmsseg.learn.scoring import overlaps
from bmsseg.objects.classifier import N_FEATURES, Classifier, features
from bmsseg.objects.model import Model
from bmsseg.objects.sizing import objects_in, zoom_for

KEEPS_ALL = Classifier((0.0,) * N_FEATURES)
_RIDGE = 1e-2


def fit_classifier(model: Model, sources: Iterable[LabelledImage]) -> Classifier:
    """Each source is seen at its right size and at every smaller one, as in the search."""
    lenient, rows = model._replace(classifier=KEEPS_ALL), []
    for source in sources:
        source, _ = source.suiting(min(2 * zoom_for(model, source.diameter), 1))
        while min(source.labels.shape) >= 24:
            labels, classification = objects_in(source.view, lenient)
            right = matched(labels.array()[0], source.labels)[classification.labels]
            rows.append(np.column_stack([features(classification.properties), right]))
            source = source.halved
    table = np.concatenate(rows)
    weights = logistic_regression(table[:, :-1], table[:, -1])
    return model.classifier._replace(weights=tuple(weights.round(4).tolist()))


def matched(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """For each found label: whether it has an IoU above 0.5 with a true one."""
    return np.isin(np.arange(found.max() + 1), overlaps(found, truth).matches().found)


def logistic_regression(inputs: np.ndarray, right: np.ndarray, ridge: float = _RIDGE) -> np.ndarray:
    """By Newton's method."""
    weights = np.zeros(inputs.shape[1])
    for _ in range(25):
        fitted = 0.5 + 0.5 * np.tanh(inputs @ weights / 2)
        curvature = (inputs.T * (fitted * (1 - fitted))) @ inputs + ridge * np.eye(len(weights))
        weights += np.linalg.solve(curvature, inputs.T @ (right - fitted) - ridge * weights)
    return weights
