"""The paper's ten kernels: K, which defines the objective, and G ∝ −K′(r)/r, which moves points.

Distances r are in bandwidths, so a truncated kernel ends at r = 1.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import MOST_LANES, Vector, lane_count, load, sqrt, store, where

EPANECHNIKOV, _COSINE, _BIWEIGHT, _TRIWEIGHT, _QUADWEIGHT, _THREE_HALVES = range(6)
_GAUSSIAN, _LOGISTIC, _CAUCHY, TRICUBE = range(6, 10)

# Pixels lie exactly one bandwidth apart all the time, and rounding must not decide those ties.
RIM = 1e-12


class Kernel(NamedTuple):
    code: int  # selects G in `influence`
    value: Callable[[np.ndarray], np.ndarray]  # K(r)
    reach: float = 1.0  # G is zero, or lost in float64 rounding, beyond this
    fast_reach: float = 1.0  # where the fast path cuts G: under a tenth of G(0)

    @property
    def collapses(self) -> bool:
        return self.reach > 1


def _power(exponent: float, degree: int = 2) -> Callable[[np.ndarray], np.ndarray]:
    return lambda r: np.maximum(1 - r**degree, 0) ** exponent


def _logistic(r: np.ndarray) -> np.ndarray:
    decay = np.exp(-r / math.sqrt(2))
    return decay / (1 + decay) ** 2


KERNELS = {
    "epanechnikov": Kernel(EPANECHNIKOV, _power(1)),
    "cosine": Kernel(_COSINE, lambda r: np.where(r < 1, np.cos(np.pi / 2 * r), 0)),
    "biweight": Kernel(_BIWEIGHT, _power(2)),
    "triweight": Kernel(_TRIWEIGHT, _power(3)),
    "quadweight": Kernel(_QUADWEIGHT, _power(4)),
    "three-halves": Kernel(_THREE_HALVES, _power(1.5)),
    "gaussian": Kernel(_GAUSSIAN, lambda r: np.exp(-(r**2) / 2), reach=9.0, fast_reach=2.5),
    "logistic": Kernel(_LOGISTIC, _logistic, reach=56.0, fast_reach=4.5),
    "cauchy": Kernel(_CAUCHY, lambda r: 1 / (1 + r**2 / 2), reach=math.inf, fast_reach=2.5),
    "tricube": Kernel(TRICUBE, _power(3, degree=3)),
}

# Taylor series, highest power first, each good to float64 rounding where it is used.
_COSINE_SERIES = tuple(
    (-1) ** k * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10, -1, -1)
)
_DECAY_SERIES = tuple((-1) ** k / math.factorial(k + 1) for k in range(10, -1, -1))
_HALVINGS = 8


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    value = x * coefficients[0] + coefficients[1]
    for k in range(2, len(coefficients)):
        value = value * x + coefficients[k]
    return value


@inlined
def _decay(x: Vector) -> tuple[Vector, Vector]:
    """exp(−x), and (1 − exp(−x))/x without cancellation, for x up to about 40."""
    small = x * 0.5**_HALVINGS
    slope = _polynomial(_DECAY_SERIES, small)
    decay = 1.0 - small * slope
    for _ in range(_HALVINGS):
        slope = slope * (decay * 0.5 + 0.5)
        decay = decay * decay
    return decay, slope


@inlined
def influence(kernel: int, r2: Vector) -> Vector:
    """G at squared distance `r2`, within the kernel's reach."""
    margin = where(r2 < 1.0 - RIM, 1.0 - r2, 0.0)
    if kernel == _BIWEIGHT:
        return margin
    if kernel == _TRIWEIGHT:
        return margin * margin
    if kernel == _QUADWEIGHT:
        return margin * margin * margin
    if kernel == _THREE_HALVES:
        return sqrt(margin)
    if kernel == _COSINE:
        return _polynomial(_COSINE_SERIES, r2)  # sin(πr/2)/r
    if kernel == TRICUBE:
        r = sqrt(r2)
        cubic_room = 1.0 - r * r2
        return r * cubic_room * cubic_room
    if kernel == _GAUSSIAN:
        return _decay(r2 * 0.5)[0]
    if kernel == _LOGISTIC:
        decay, slope = _decay(sqrt(r2 * 0.5))
        return decay * slope / ((1.0 + decay) * (1.0 + decay) * (1.0 + decay))
    if kernel == _CAUCHY:
        value = 1.0 / (r2 * 0.5 + 1.0)
        return value * value
    return margin * 0.0 + 1.0  # Epanechnikov


@compiled
def _influence_in_place(kernel: int, values: np.ndarray, reach2: float) -> None:
    for start in range(0, len(values) - MOST_LANES, lane_count(values)):
        r2 = load(values, start)
        store(values, start, where(r2 <= reach2, influence(kernel, r2), 0.0))


def influences(kernel: Kernel, r2: np.ndarray) -> np.ndarray:
    """G for an array of squared distances."""
    values = np.concatenate([r2.ravel(), np.zeros(MOST_LANES)])
    _influence_in_place(kernel.code, values, kernel.reach**2 + RIM)
    return values[: r2.size].reshape(r2.shape)
