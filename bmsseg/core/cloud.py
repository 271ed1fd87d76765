"""The state of an iteration."""

from typing import NamedTuple

import numpy as np


class Cloud(NamedTuple):
    """Weighted points, in units of the bandwidth. All arrays share one float type."""

    points: np.ndarray  # n × d
    weights: np.ndarray  # w_ij = weights[i] · weights[j]
    scales: np.ndarray | None = None  # h_ij = √(scales[i] · scales[j])

    @property
    def largest_scale(self) -> float:
        return 1.0 if self.scales is None else float(self.scales.max())

    @property
    def typical_scale(self) -> float:
        if self.scales is None:
            return 1.0
        return float(np.exp(np.average(np.log(self.scales), weights=self.weights)))
