"""The classifier, which gives the probability that a candidate is a true object."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmsseg.objects.unet import USUAL_RADIUS

N_FEATURES = 8  # the classifier of volumes has three more
VOLUME_CLASSIFIER = Path(__file__).with_name("volume_classifier.json")
_USUAL_SPREAD = 0.3  # the log of radii that are less than the typical, and yet usual
_SLIVER, _SLIVERS_REACH = 12, 1.5  # pixels, and radii
_LEAST_AREA, _LEAST_CONFIDENCE = 0.55, 0.78  # for a model without weights


class Properties(NamedTuple):
    """Of candidates, in the network's pixels."""

    areas: np.ndarray
    radii: np.ndarray  # that their pixels voted for
    confidence: np.ndarray
    scatter: np.ndarray  # the mean distance of their votes from the cluster's centre, in radii
    clearance: np.ndarray  # from that centre to the image's edge, likewise
    compactness: np.ndarray  # their votes' scale over their radius: 1, or less if they are slender


class Classifier(NamedTuple):
    """A logistic regression. Models of format 1 have no weights, and two fixed thresholds."""

    weights: Sequence[float] = ()
    threshold: float = 0.5
    reach: float = 1.0  # radii; a rejected piece that votes so near an object's centre joins it
    for_volumes: bool = False  # it weighs `volume_features`

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Classifier":
        weights = tuple(map(float, stored["weights"]))
        return cls(weights, float(stored["least_chance"]), float(stored["reach"]))

    def stored(self) -> dict[str, Any]:
        """Under the keys of the model file's format."""
        return {"weights": self.weights, "least_chance": self.threshold, "reach": self.reach}

    def probabilities(self, properties: Properties) -> np.ndarray:
        if not self.weights:
            full = properties.areas >= _LEAST_AREA * np.pi * properties.radii**2
            return 1.0 * (full & (properties.confidence >= _LEAST_CONFIDENCE))
        known = volume_features(properties) if self.for_volumes else features(properties)
        return 0.5 + 0.5 * np.tanh((known * self.weights).sum(1) / 2)

    def reaches(self, properties: Properties) -> np.ndarray:
        """Between two objects, enlarged votes point at neither, and would leave a ragged gap."""
        of_slivers = _SLIVERS_REACH if self.weights else self.reach
        return np.where(properties.areas < _SLIVER, of_slivers, self.reach)


def features(properties: Properties) -> np.ndarray:
    """A true object is confident, fills the disc that it voted for, and votes for one place."""
    radii = np.maximum(properties.radii, 0.5)
    fill = np.log(np.clip(properties.areas / (np.pi * radii**2), 0.02, 4))
    unsure = np.log(np.clip(1 - properties.confidence, 0.01, 0.5))
    size = np.log(radii / USUAL_RADIUS).clip(-2, 1.5)
    parts = np.minimum(fill, 0), np.maximum(fill, 0), unsure, properties.confidence, size, size**2
    return np.column_stack([np.ones_like(fill), *parts, np.minimum(properties.scatter, 1)])


def volume_features(properties: Properties) -> np.ndarray:
    """Blur makes debris look like small nuclei, so size counts against the frame's typical one."""
    typical = typical_size(properties.areas) if len(properties.areas) else 1
    smaller = np.log(np.maximum(properties.areas, 1) / max(typical, 1)) / 2 + _USUAL_SPREAD
    smaller, whole = smaller.clip(-1.5, 0), (properties.clearance - 1).clip(0, 1)
    return np.column_stack([features(properties), smaller, whole, smaller * whole])


def typical_size(sizes: np.ndarray) -> float:
    """The median by area, which many specks do not move."""
    sizes = np.sort(sizes)
    return sizes[np.searchsorted(np.cumsum(sizes), sizes.sum() / 2)]


@cache
def volume_classifier() -> Classifier:
    """Three views agree less than one does with itself, so every model takes this one there."""
    stored = json.loads(VOLUME_CLASSIFIER.read_text("utf-8"))
    return Classifier.from_stored(stored)._replace(for_volumes=True)
