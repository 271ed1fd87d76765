"""In a volume, an evenly lit object ends where its light has fallen to half.

The network also takes in the blur around it, and a rim of one pixel adds a third to a small ball.
"""

from collections.abc import Sequence

import numpy as np

from bmsseg.meanshift.iterate import Modes
from bmsseg.networks.resizing import resized_volume
from bmsseg.objects.exposure import LINEAR
from bmsseg.objects.votes import Votes

_CORE, _RIM = 0.55, 0.7  # radii from the centre: where the one ends, and the other begins
_DEVIATIONS = 3.3  # of the core's light lower the limit, so that a mottled object keeps its rim
_FAINTEST = 0.15  # spans; a core that is darker than this is hollow, or lost in the ground
_MOST_TRIMMED = 0.5  # or else the core is a bright part of a dimmer object


def light_of(image: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """From the network's input for each plane: the means of 3 × 3 pixels, in spans."""
    light = np.pad(np.sinh(image[..., :-1].mean(-1)), ((0, 0), (1, 1), (1, 1)), "edge")
    light = light[:, :-2] + light[:, 1:-1] + light[:, 2:]
    light = (light[..., :-2] + light[..., 1:-1] + light[..., 2:]) * np.float32(LINEAR / 9)
    return resized_volume(light[..., None], shape)[..., 0]


def within_rims(
    votes: Votes, modes: Modes, light: np.ndarray, sides: Sequence[float]
) -> np.ndarray:
    """Which of the voters stay."""
    clusters, own = modes.labels, light.take(votes.voters)

    def means(values: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        sums = np.bincount(clusters, values if among is None else values * among)
        return (sums / np.bincount(clusters, among).clip(1)).astype(np.float32).take(clusters)

    places = zip(np.unravel_index(votes.voters, light.shape), sides, modes.centres.T, strict=True)
    squares = sum((at * side - centres.take(clusters)) ** 2 for at, side, centres in places)
    away = np.sqrt(squares) / means(votes.radii)
    level = means(own, core := away < _CORE)
    limit = np.abs(level) / 2 - _DEVIATIONS * np.sqrt(means((own - level) ** 2, core))
    dim = (own * np.sign(level) < limit) & (np.abs(level) > _FAINTEST)
    return ~(dim & (away > _RIM) & (means(dim) < _MOST_TRIMMED))
