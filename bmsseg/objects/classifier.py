"""How likely a candidate is a true object, and how far a whole result can be trusted."""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmsseg.objects.unet import USUAL_RADIUS

N_CLUES = 8  # the judge of volumes has three more
VOLUME_JUDGE = Path(__file__).with_name("volume_judge.json")
_USUAL_SPREAD = 0.3  # the log of radii that are less than the typical, and yet usual
_SLIVER, _SLIVERS_REACH = 12, 1.5  # pixels, and radii
_LEAST_AREA, _LEAST_CONFIDENCE = 0.55, 0.78  # for a model without weights


class Traits(NamedTuple):
    """Of candidates, in the network's pixels."""

    areas: np.ndarray
    radii: np.ndarray  # that their pixels voted for
    confidence: np.ndarray
    scatter: np.ndarray  # the mean distance of their votes from the cluster's centre, in radii
    clearance: np.ndarray  # from that centre to the image's edge, likewise


class Judge(NamedTuple):
    """A logistic regression. Models of format 1 have no weights, and two fixed thresholds."""

    weights: Sequence[float] = ()
    least_chance: float = 0.5
    reach: float = 1.0  # radii; a rejected piece that votes so near an object's centre joins it

    def chances(self, traits: Traits) -> np.ndarray:
        if not self.weights:
            full = traits.areas >= _LEAST_AREA * np.pi * traits.radii**2
            return 1.0 * (full & (traits.confidence >= _LEAST_CONFIDENCE))
        known = volume_clues(traits) if len(self.weights) > N_CLUES else clues(traits)
        return 0.5 + 0.5 * np.tanh((known * self.weights).sum(1) / 2)

    def reaches(self, traits: Traits) -> np.ndarray:
        """Between two objects, enlarged votes point at neither, and would leave a ragged gap."""
        slivers = (traits.areas < _SLIVER) & bool(self.weights)
        return np.where(slivers, _SLIVERS_REACH, self.reach)


def clues(traits: Traits) -> np.ndarray:
    """A true object is confident, fills the disc that it voted for, and votes for one place."""
    radii = np.maximum(traits.radii, 0.5)
    fill = np.log(np.clip(traits.areas / (np.pi * radii**2), 0.02, 4))
    doubt = np.log(np.clip(1 - traits.confidence, 0.01, 0.5))
    size = np.log(radii / USUAL_RADIUS).clip(-2, 1.5)
    parts = np.minimum(fill, 0), np.maximum(fill, 0), doubt, traits.confidence, size, size**2
    return np.column_stack([np.ones_like(fill), *parts, np.minimum(traits.scatter, 1)])


def volume_clues(traits: Traits) -> np.ndarray:
    """Blur makes debris look like small nuclei, so size counts against the frame's typical one."""
    typical = typical_size(traits.areas) if len(traits.areas) else 1
    smaller = np.log(np.maximum(traits.areas, 1) / max(typical, 1)) / 2 + _USUAL_SPREAD
    smaller, whole = smaller.clip(-1.5, 0), (traits.clearance - 1).clip(0, 1)
    return np.column_stack([clues(traits), smaller, whole, smaller * whole])


def typical_size(sizes: np.ndarray) -> float:
    """The median by area, which many specks do not move."""
    sizes = np.sort(sizes)
    return sizes[np.searchsorted(np.cumsum(sizes), sizes.sum() / 2)]


@cache
def volume_judge() -> Judge:
    """Three views agree less than one does with itself, so every model takes this judge there."""
    stored = json.loads(VOLUME_JUDGE.read_text("utf-8"))
    return Judge(tuple(stored["weights"]), stored["least_chance"], stored["reach"])
