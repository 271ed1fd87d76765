"""The entropy rule and the step limit."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from bmsseg import BmssegWarning, blurring_mean_shift
from tests import oracle
from tests.meanshift.cases import blobs

BANDWIDTHS = {"gaussian": 1.2, "logistic": 0.6, "cauchy": 0.9}
LAYOUTS = {
    "line": [[0], [8], [16], [24]],
    "triangle": [[0, 0], [8, 0], [4, 7]],
    "lattice": 8 * np.argwhere(np.ones((3, 3))),
    "simplex": 6.5 * np.eye(5),
    "far apart": [[0, 0], [500, 0]],
}
# One light point links two heavy ones, which take thousands of steps to meet.
BRIDGE = {"X": [0, 0.9, 1.8], "weights": [1e4, 1, 1e4], "bandwidth": 1}


@pytest.mark.parametrize("kernel", oracle.COLLAPSING)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("size", [15, 100])
def test_entropy_rule_stops_when_blobs_have_formed(kernel, layout, size):
    X, truth = blobs(LAYOUTS[layout], size)
    result = blurring_mean_shift(X, bandwidth=BANDWIDTHS[kernel], kernel=kernel)
    assert result.convergence.reason == "entropy rule"
    assert result.convergence.steps < 20
    assert adjusted_rand_score(truth, result.labels) > 0.98


@pytest.mark.parametrize("kernel", ["logistic", "cauchy"])
def test_without_the_rule_the_blobs_would_collapse(kernel):
    X, h = blobs(LAYOUTS["triangle"], 15)[0], BANDWIDTHS[kernel]
    assert len(blurring_mean_shift(X, bandwidth=h, kernel=kernel).centers) == 3
    assert oracle.partition(oracle.run(X / h, kernel)).max() == 0


@pytest.mark.parametrize("kernel", oracle.COLLAPSING)
def test_one_blob_is_one_cluster(kernel):
    X = blobs([[0, 0]], 200)[0]
    assert len(blurring_mean_shift(X, bandwidth=1.5, kernel=kernel).centers) == 1


def test_default_step_limit_warns_at_the_callers_line():
    with pytest.warns(BmssegWarning, match="default limit.*max_iter") as caught:
        assert blurring_mean_shift(**BRIDGE).convergence.reason == "step limit"
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_own_step_limit_is_silent():
    report = blurring_mean_shift(**BRIDGE, max_iter=3).convergence
    assert (report.steps, report.reason) == (3, "step limit")
