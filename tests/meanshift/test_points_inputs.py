"""What point clustering accepts, and how it refuses the rest."""

import numpy as np
import pytest

from bmsseg import BmssegWarning, blurring_mean_shift

X = np.array([[0, 0], [1, 0], [9, 9]])


@pytest.mark.parametrize("name", ["weights", "scales"])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.triu(np.ones((3, 3))) + 1, "symmetric"),
        ([1, 0, 1], "positive and finite, but holds 0"),
        ([1, -2, 1], "positive and finite, but holds -2"),
        ([1, np.nan, 1], "positive and finite, but holds nan"),
        (np.full((3, 3), np.inf), "positive and finite, but holds inf"),
        (np.eye(3), "positive"),
        ([1, 1e200, 1], "rescale"),
        ([1, 1], r"shape \(3,\) or of shape \(3, 3\)"),
        (np.ones((3, 1)), "shape"),
        ([[1], [1, 2], [1]], "one length"),
    ],
)
def test_bad_factors(name, values, message):
    with pytest.raises(ValueError, match=f"^{name} must.*{message}"):
        blurring_mean_shift(X, bandwidth=1, **{name: values})


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("X", [[0, np.nan]], ValueError),
        ("X", [np.inf], ValueError),
        ("X", [], ValueError),
        ("X", np.ones((2, 2, 2)), ValueError),
        ("X", [[1], [1, 2]], ValueError),
        ("X", [0, 1e12], ValueError),
        ("X", [-1e308, 1e308], ValueError),
        ("X", np.ma.masked_equal(X, 9), ValueError),
        ("X", [1j], TypeError),
        ("X", ["a"], TypeError),
        ("bandwidth", 0, ValueError),
        ("bandwidth", np.nan, ValueError),
        ("bandwidth", [1, 2, 3], ValueError),
        ("bandwidth", None, TypeError),
        ("kernel", "flat", ValueError),
        ("max_iter", 0, ValueError),
        ("workers", -1, ValueError),
        ("trace", "yes", TypeError),
    ],
)
@pytest.mark.filterwarnings("error")
def test_bad_argument_is_named(name, value, error):
    with pytest.raises(error, match=f"^{name} "):
        blurring_mean_shift(**{"X": X, "bandwidth": 1, name: value})


def test_tricube_warns():
    with pytest.warns(BmssegWarning, match="nothing guarantees"):
        blurring_mean_shift(X, bandwidth=0.5, kernel="tricube")


@pytest.mark.parametrize("name", ["weights", "scales"])
def test_a_huge_matrix_is_refused(name):
    matrix = np.broadcast_to(1.0, (100_000, 100_000))
    with pytest.raises(ValueError, match=r"limited to 20,000 points.*one value per point"):
        blurring_mean_shift(np.arange(100_000), bandwidth=1, **{name: matrix})


@pytest.mark.parametrize("options", [{"bandwidth": 2}, {"bandwidth": 1e-5, "kernel": "cauchy"}])
def test_quadratic_work_is_refused(options):
    with pytest.raises(ValueError, match=r"too much work.*smaller bandwidth"):
        blurring_mean_shift(np.linspace(0, 1, 1_100_000), **options)


def test_a_huge_trace_is_refused():
    with pytest.raises(ValueError, match=r"trace is limited.*turn it off"):
        blurring_mean_shift(np.linspace(0, 1, 150_000), bandwidth=2, trace=True)


@pytest.mark.parametrize(
    "given",
    [X.tolist(), X.astype(">f4"), X.astype(np.uint8), np.asfortranarray(X, float), X[:, ::-1]],
)
def test_any_real_array_will_do(given):
    assert blurring_mean_shift(given, bandwidth=2).labels.tolist() == [0, 0, 1]


def test_inputs_are_left_alone():
    points, weights, scales = X.astype(float), np.ones(3), np.ones(3)
    blurring_mean_shift(points, bandwidth=2, weights=weights, scales=scales)
    assert (points == X).all() and (weights == 1).all() and (scales == 1).all()


@pytest.mark.parametrize("n", [1, 40])
@pytest.mark.parametrize("kernel", ["epanechnikov", "cauchy"])
def test_points_that_all_coincide(n, kernel):
    result = blurring_mean_shift(np.full((n, 2), 0.1), bandwidth=1, kernel=kernel)
    assert result.centers.tolist() == [[0.1, 0.1]]
    assert (result.convergence.steps, result.convergence.reason) == (0, "fixed point")


def test_more_features_than_a_stack_holds():
    X = np.zeros((3, 140_000))
    X[1, 0], X[2, :9] = 0.5, 1
    result = blurring_mean_shift(X, bandwidth=1)
    assert result.labels.tolist() == [0, 0, 1]
    np.testing.assert_allclose(result.centers, [X[:2].mean(0), X[2]])
