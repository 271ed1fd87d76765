"""Random small problems for the property tests."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st

from bmsseg import blurring_mean_shift
from tests import oracle

FORMS = ("none", "point", "matrix")
PROVEN = tuple(name for name in oracle.KERNELS if name != "tricube")
quick = settings(max_examples=20, derandomize=True, deadline=None, database=None)
allow_tricube = pytest.mark.filterwarnings("ignore:nothing guarantees")


class Case(NamedTuple):
    X: np.ndarray
    h: float
    weights: np.ndarray | None
    scales: np.ndarray | None

    def run(self, kernel, max_iter=30, **options):
        factors = {"weights": self.weights, "scales": self.scales}
        return blurring_mean_shift(
            self.X, bandwidth=self.h, kernel=kernel, max_iter=max_iter, **factors, **options
        )

    def trace(self, kernel, max_iter=12):
        return self.run(kernel, max_iter, trace=True).convergence.trace

    def ask(self, function, kernel, points=None, **options):
        """Call a function of the oracle on this problem, in units of the bandwidth."""
        points = self.X if points is None else points
        return function(points / self.h, kernel, self.weights, self.scales, **options)


def _factors(rng, form, n, spread):
    if form == "none":
        return None
    logs = rng.uniform(-spread, spread, n if form == "point" else (n, n))
    return np.exp((logs + logs.T) / 2)


@st.composite
def cases(draw, weights=FORMS, scales=FORMS, dimensions=(1, 2, 3), most_points=50):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, d = draw(st.integers(2, most_points)), draw(st.sampled_from(dimensions))
    h, width = draw(st.sampled_from([1.0, 0.3, 7.0])), draw(st.sampled_from([2.5, 1.0, 6.0]))
    X = h * (rng.uniform(0, width, (n, d)) + rng.normal(0, 5, d))
    if draw(st.booleans()):
        X[: n // 4] = X[n - n // 4 :]  # coincident points, whose weights and scales differ
    forms = draw(st.sampled_from(weights)), draw(st.sampled_from(scales))
    return Case(X, h, _factors(rng, forms[0], n, 1.5), _factors(rng, forms[1], n, 0.5))


def blobs(centres, size, seed=0):
    """`size` points of unit spread around each centre, and the blob of each."""
    truth = np.repeat(np.arange(len(centres)), size)
    means = np.asarray(centres, float)[truth]
    return np.random.default_rng(seed).normal(means), truth
