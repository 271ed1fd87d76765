"""Point clustering against the naive oracle."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from bmsseg import blurring_mean_shift
from bmsseg.base.options import KERNEL_NAMES
from bmsseg.meanshift import step
from bmsseg.meanshift.kernels import KERNELS
from tests import oracle
from tests.meanshift.cases import Case, allow_tricube, blobs, cases, quick

pytestmark = allow_tricube
every_kernel = pytest.mark.parametrize("kernel", oracle.KERNELS)


def check_against_oracle(case, kernel, max_iter=30):
    result = case.run(kernel, max_iter)
    at_rest = result.convergence.reason == "fixed point"
    expected = case.ask(oracle.run, kernel, max_iter=None if at_rest else result.convergence.steps)
    np.testing.assert_allclose(result.points / case.h, expected, rtol=0, atol=1e-9)
    assert not at_rest or oracle.same_partition(result.labels, oracle.partition(expected))
    return result


def is_chaotic(case, kernel):
    """Under tricube, points that meet can repel, so even the oracle follows its own rounding."""
    if kernel != "tricube":
        return False
    nudged = case.X * (1 + np.random.default_rng(0).normal(0, 1e-14, case.X.shape))
    ends = [case.ask(oracle.run, kernel, points, max_iter=30) for points in (case.X, nudged)]
    return np.abs(ends[0] - ends[1]).max() > 1e-10


def test_there_are_ten_kernels():
    assert tuple(KERNELS) == KERNEL_NAMES == oracle.KERNELS
    assert len(KERNELS) == 10


@every_kernel
@quick
@given(cases())
def test_positions_agree(kernel, case):
    assume(not is_chaotic(case, kernel))
    check_against_oracle(case, kernel)


@every_kernel
@pytest.mark.parametrize("d", [1, 2, 3, 5])
def test_many_cells_and_far_outliers(kernel, d):
    rng = np.random.default_rng(d)
    X = rng.uniform(0, 400 ** (1 / d) / 1.5, (400, d))
    X[:6] *= [[-30], [30], [1e3], [-1e3], [1e3], [5]]
    check_against_oracle(Case(X, 1.0, rng.uniform(1, 3, 400), rng.uniform(0.7, 2, 400)), kernel, 3)


@pytest.mark.parametrize("kernel", ["epanechnikov", "biweight", "gaussian"])
def test_fifty_dimensions(kernel):
    X, truth = blobs(40 * np.eye(50)[:4], 40)
    result = check_against_oracle(Case(X, 5 if kernel == "gaussian" else 14, None, None), kernel)
    assert result.labels.tolist() == truth.tolist()


@pytest.mark.parametrize("kernel", ["epanechnikov", "cosine", "biweight", "three-halves"])
@pytest.mark.parametrize("spacing", [1, 0.1, 1 / 3])
def test_rounding_does_not_decide_a_distance_of_exactly_one_bandwidth(kernel, spacing):
    X = spacing * np.argwhere(np.random.default_rng(0).random((14, 14)) < 0.4)
    check_against_oracle(Case(X, 5 * spacing, None, None), kernel, 1)
    pair = blurring_mean_shift([2 * spacing, 3 * spacing], bandwidth=spacing, kernel=kernel)
    assert len(pair.centers) == (1 if kernel in ("epanechnikov", "cosine") else 2)


@every_kernel
@quick
@given(cases(weights=("none",), scales=("none", "point"), most_points=25), st.integers(0, 2**32))
def test_integer_weight_equals_copies(kernel, case, seed):
    counts = np.random.default_rng(seed).integers(1, 5, len(case.X))
    rows = np.repeat(np.arange(len(counts)), counts)
    assume(not is_chaotic(case._replace(weights=counts), kernel))
    scales = None if case.scales is None else case.scales[rows]
    weighted = case._replace(weights=counts).run(kernel)
    copied = Case(case.X[rows], case.h, None, scales).run(kernel)
    np.testing.assert_allclose(copied.points, weighted.points[rows], rtol=0, atol=1e-9 * case.h)
    assert copied.labels.tolist() == weighted.labels[rows].tolist()
    assert copied.convergence.settled == pytest.approx(weighted.convergence.settled)


def test_matrices_in_several_blocks():
    rng = np.random.default_rng(0)
    logs = rng.uniform(-0.3, 0.3, (700, 700))
    factors = np.exp(logs + logs.T)
    check_against_oracle(Case(rng.uniform(0, 9, (700, 2)), 1.0, factors, factors), "biweight", 2)


def test_one_bandwidth_per_feature():
    X, units = blobs([[0, 0], [6, 0], [0, 6]], 30)[0], np.array([1000, 0.01])
    result = blurring_mean_shift(X * units, bandwidth=2 * units)
    np.testing.assert_allclose(result.points / (2 * units), oracle.run(X / 2), atol=1e-9)


def test_labels_count_by_first_appearance_and_index_the_centres():
    result = blurring_mean_shift([9, 0.5, 9.5, 4, 0], bandwidth=1)
    assert result.labels.tolist() == [0, 1, 0, 2, 1]
    assert result.centers.tolist() == [[9.25], [0.25], [4]]
    assert (result.centers[result.labels] == result.points).all()


def test_far_from_the_origin():
    X = np.round(blobs([[0, 0], [7, 0]], 50)[0] * 1024) / 1024
    near, far = (blurring_mean_shift(X + offset, bandwidth=2) for offset in (0, 2**40))
    assert far.labels.tolist() == near.labels.tolist()


def test_a_lone_point_stays_put_under_tricube():
    result = blurring_mean_shift([[0, 0], [5, 5], [5, 5]], bandwidth=1, kernel="tricube")
    assert result.points.tolist() == [[0, 0], [5, 5], [5, 5]]


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
def test_any_number_of_workers_gives_the_same_bytes(kernel, monkeypatch):
    X = blobs([[0, 0], [7, 0], [0, 7]], 400)[0]
    alone = blurring_mean_shift(X, bandwidth=1, kernel=kernel, workers=1)
    monkeypatch.setattr(step, "_PAIR_NANOSECONDS", 100)  # or so few points would be one strip
    for workers in (2, 5, None):
        shared = blurring_mean_shift(X, bandwidth=1, kernel=kernel, workers=workers)
        assert shared.points.tobytes() == alone.points.tobytes()
        assert shared.labels.tolist() == alone.labels.tolist()
