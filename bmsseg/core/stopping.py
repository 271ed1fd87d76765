"""When to stop."""

import math

import numpy as np

from bmsseg.base.convergence import ENTROPY_RULE, FIXED_POINT, STEP_LIMIT, Convergence, Trace
from bmsseg.core.cloud import Cloud
from bmsseg.core.grouping import group
from bmsseg.core.schedule import Schedule

_SETTLED = 1e-3  # bandwidths a step
_BINS_PER_POINT = 0.9  # Carreira-Perpiñán's choice
# In nats. Large data always has a few clusters in mid-merger, so a tighter bound is met only after
# most clusters have drifted into one another.
_STEADY_ENTROPY = 0.05
_FORMED_ENTROPY = 0.1
_TIGHT, _APART = 0.01, 1.5  # bandwidths; clusters closer than the second merge in a few steps


def _entropy(masses: np.ndarray) -> float:
    shares = masses[masses > 0] / masses.sum()
    return float(-(shares * np.log(shares)).sum())


class Stopping:
    """Follows a run step by step, and says when and why it ends."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.steps = 0
        self.reason = STEP_LIMIT
        self._entropy = math.inf
        self._still_drifting = False
        self._last_move = np.zeros(1), np.ones(1)

    def at_rest(self, travel: np.ndarray, weights: np.ndarray) -> bool:
        """Whether a proposed step, with these squared lengths, moves nothing."""
        self._last_move = travel, weights.copy()
        if travel.max() > self.schedule.still**2:
            return False
        # Distant clusters of an uncut kernel drift by less than rounding. That is no fixed point,
        # but all lengths are in one bin from here on.
        self.reason = ENTROPY_RULE if self._still_drifting else FIXED_POINT
        return True

    def after_step(self, cloud: Cloud) -> bool:
        """Count the step that led to `cloud`, and say whether it was the last."""
        self.steps += 1
        if self.schedule.kernel.collapses and self.schedule.exact:
            self._still_drifting = np.ptp(cloud.points, axis=0).max() > cloud.typical_scale
        if self.schedule.kernel.collapses and self._entropy_is_steady() and _formed(cloud):
            self.reason = ENTROPY_RULE
        return self.reason == ENTROPY_RULE or self.steps >= self.schedule.max_steps

    def report(self, trace: Trace | None) -> Convergence:
        travel, weights = self._last_move
        settled = float(weights[travel < _SETTLED**2].sum() / weights.sum())
        return Convergence(steps=self.steps, reason=self.reason, settled=settled, trace=trace)

    def _entropy_is_steady(self) -> bool:
        """Carreira-Perpiñán's rule: a formed cluster moves as one, and so fills a single bin."""
        travel, weights = self._last_move
        if self.steps == 1:  # distinct lengths, so that copies of a point count as its weight does
            self._bins = math.ceil(_BINS_PER_POINT * len(np.unique(travel.astype(np.float32))))
        lengths = np.sqrt(travel)
        masses = np.histogram(lengths, self._bins, (0, lengths.max()), weights=weights)[0]
        before, self._entropy = self._entropy, _entropy(masses)
        return abs(self._entropy - before) < _STEADY_ENTROPY


def _formed(cloud: Cloud) -> bool:
    """Whether points are either together or well apart.

    The entropy also holds still while a cloud shrinks evenly, and when there are very few points.
    """
    tight = group(cloud, _TIGHT * cloud.typical_scale)[0]
    loose = group(tight, _APART * cloud.typical_scale)[0]
    return _entropy(tight.weights) - _entropy(loose.weights) < _FORMED_ENTROPY
