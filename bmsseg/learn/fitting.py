"""The course of a fit, for the shipped model and for users' own."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from bmsseg.learn.crops import Crop
from bmsseg.learn.descent import Descent

Crops = Callable[[int, np.random.Generator], Crop]  # makes one, of this side
# Crops a step, and their side. The large ones have pixels that see no edge, as most in an image do.
_BATCHES = (8, 128), (8, 128), (12, 96), (4, 192)
_WARM_UP = 30  # steps
_STEADY = 0.2  # of the course; then the rate falls to nothing


def fit(
    descent: Descent,
    crops: Crops,
    rate: float,
    share_done: Callable[[int], float],
    first_step: int = 0,
) -> Iterator[int]:
    """Yield the number of steps after each, until that gives a `share_done` of 1."""
    for step in count(first_step):
        if (done := share_done(step)) >= 1:
            return
        rng, (size, side) = np.random.default_rng(step), _BATCHES[step % len(_BATCHES)]
        slowed = min((step - first_step + 1) / _WARM_UP, 1) * min((1 - done) / (1 - _STEADY), 1)
        descent.step([crops(side, rng) for _ in range(size)], rate * slowed)
        yield step + 1
