"""The paper's eight guarantees, and the one claim that fails."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls
from scipy.stats import norm

from bmsseg import blurring_mean_shift
from tests import oracle
from tests.meanshift.cases import PROVEN, Case, cases, quick

every_kernel = pytest.mark.parametrize("kernel", PROVEN)
seeds = st.integers(0, 2**32)


@every_kernel
@quick
@given(cases())
def test_1_objective_rises_by_the_stated_amount(kernel, case):
    path = case.trace(kernel).trajectories
    objective = np.array([case.ask(oracle.objective, kernel, points) for points in path])
    own = case.ask(oracle.coefficients, kernel).diagonal()  # g(0) where there are no factors
    least = 2 * ((np.diff(path, axis=0) / case.h) ** 2).sum(2) @ own
    assert (np.diff(objective) >= least - 1e-11 * objective[0]).all()


@every_kernel
@quick
@given(cases(most_points=12))
def test_2_update_is_gradient_ascent(kernel, case):
    gradient, nudge = np.zeros_like(case.X), 1e-6
    for index in np.ndindex(case.X.shape):
        for sign in (1, -1):
            nudged = case.X.copy()
            nudged[index] += sign * nudge * case.h
            gradient[index] += sign * case.ask(oracle.objective, kernel, nudged) / (2 * nudge)
    totals = case.ask(oracle.coefficients, kernel).sum(1, keepdims=True)
    move = (case.run(kernel, 1).points - case.X) / case.h
    np.testing.assert_allclose(move, gradient / (2 * totals), atol=1e-6)


@every_kernel
@quick
@given(cases(most_points=20))
def test_3_convex_hulls_nest(kernel, case):
    path = (case.trace(kernel, 4).trajectories - case.X.mean(0)) / case.h
    for before, after in pairwise(path):
        corners = np.vstack([before.T, np.ones(len(before))])
        assert max(nnls(corners, [*point, 1], maxiter=1000)[1] for point in after) < 1e-7


@every_kernel
@quick
@given(cases(weights=("none", "point"), scales=("none",)))
def test_3_diameter_shrinks_by_the_stated_factor(kernel, case):
    g = oracle.G[kernel]
    diameters = [oracle.distances(p).max() / case.h for p in case.trace(kernel).trajectories]
    for before, after in pairwise(diameters):
        assert after <= before * (1 - g(before) / (4 * g(0.0))) + 1e-12


@every_kernel
@quick
@given(cases(), seeds)
def test_4_result_follows_translation_rotation_and_permutation(kernel, case, seed):
    rng, (n, d) = np.random.default_rng(seed), case.X.shape
    rotation, offset = np.linalg.qr(rng.normal(size=(d, d)))[0], rng.normal(0, 100, d)
    order = rng.permutation(n)
    factors = [f if f is None else f[np.ix_(*[order] * f.ndim)] for f in case[2:]]
    plain = case.run(kernel)
    changed = Case(case.X[order] @ rotation + offset, case.h, *factors).run(kernel)
    expected = plain.points[order] @ rotation + offset
    np.testing.assert_allclose(changed.points, expected, rtol=0, atol=1e-8)
    if plain.convergence.reason != "step limit":  # in mid-merger, near misses group by order
        assert oracle.same_partition(changed.labels, plain.labels[order])


@every_kernel
@quick
@given(cases())
def test_5_components_are_bounded_by_packing(kernel, case):
    trace, (n, d) = case.trace(kernel), case.X.shape
    truncation = np.inf if kernel in oracle.COLLAPSING else 1
    reach = truncation * case.h * oracle.pair_bandwidths(case.scales).min()
    for points, count in zip(trace.trajectories, trace.n_components, strict=True):
        assert 1 <= count <= min(n, (1 + 2 * oracle.distances(points).max() / reach) ** d)


@quick
@given(cases(weights=("none", "point"), scales=("none",), most_points=200))
def test_6_epanechnikov_reaches_a_fixed_point(case):
    result = case.run("epanechnikov", None, trace=True)
    assert result.convergence.reason == "fixed point"
    # Reached, not approached: the last step is a jump, and nothing is left within reach.
    assert result.convergence.steps == 0 or result.convergence.trace.largest_move[-1] > 1e-9
    gaps = oracle.distances(result.points / case.h)
    assert ((gaps < 1e-13) | (gaps > 1)).all()


@quick
@given(cases(weights=("none", "point"), scales=("none",), dimensions=(1,), most_points=200))
def test_6_epanechnikov_keeps_order_on_a_line(case):
    path = case.trace("epanechnikov", None).trajectories[:, np.argsort(case.X[:, 0]), 0]
    assert (np.diff(path) >= -1e-12).all()


@every_kernel
@quick
@given(st.sampled_from([2, 3, 17, 40]), st.floats(0.05, 0.95), st.floats(0.1, 10))
def test_7_regular_simplex_shrinks_by_the_stated_factor(kernel, n, side, h):
    simplex = (np.eye(n) - 1 / n) * side * h / np.sqrt(2)
    g0, g = oracle.G[kernel](0.0), oracle.G[kernel](side)
    moved = blurring_mean_shift(simplex, bandwidth=h, kernel=kernel, max_iter=1).points
    np.testing.assert_allclose(moved, simplex * (g0 - g) / (g0 + (n - 1) * g), atol=1e-13 * h)


def test_7_two_points_meet_at_a_cubic_rate():
    pair, radii = np.array([0.99, -0.99]) / np.sqrt(2), []
    for _ in range(4):
        radii.append(np.linalg.norm(pair))
        pair = blurring_mean_shift(pair, bandwidth=1, kernel="gaussian", max_iter=1).points
    logs = np.log(radii)
    assert (logs[3] - logs[2]) / (logs[2] - logs[1]) == pytest.approx(3, abs=0.02)


@quick
@given(st.floats(0.5, 2), st.floats(0.1, 10))
def test_8_gaussian_sample_follows_the_cubic_law(ratio, h):
    sample = norm.ppf((np.arange(1500) + 0.5) / 1500) * ratio * h
    spread = sample.std()
    for _ in range(2):
        sample = blurring_mean_shift(sample, bandwidth=h, kernel="gaussian", max_iter=1).points
        spread = spread**3 / (spread**2 + h**2)
        assert sample.std() == pytest.approx(spread, rel=0.01)


@pytest.mark.parametrize("weights", [None, np.ones((3, 3))])
def test_closed_is_not_finished(weights):
    X = [[-0.49, 0], [0.49, 0], [0, 0.9]]
    result = blurring_mean_shift(X, bandwidth=1, weights=weights, trace=True)
    trace = result.convergence.trace
    assert trace.state.tolist() == ["closed", "closed", "singular"]
    assert trace.n_components.tolist() == [2, 1, 1]
    np.testing.assert_allclose(result.centers, [[0, 0.3]], atol=1e-15)
