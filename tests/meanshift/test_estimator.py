"""The scikit-learn estimator."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from bmsseg import BlurringMeanShift, blurring_mean_shift
from tests import oracle
from tests.meanshift.cases import blobs

X, TRUTH = blobs([[0, 0], [8, 0], [4, 7]], 60)


@parametrize_with_checks([BlurringMeanShift()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "options",
    [
        {"bandwidth": 1.0},
        {"bandwidth": [1, 3], "kernel": "biweight"},
        {"bandwidth": 0.6, "kernel": "gaussian"},
        {"bandwidth": 1.0, "max_iter": 2},
    ],
)
def test_agrees_with_the_function(options):
    weights = np.random.default_rng(0).uniform(1, 3, len(X))
    model = BlurringMeanShift(**options).fit(X, sample_weight=weights)
    result = blurring_mean_shift(X, weights=weights, **options)
    assert oracle.same_partition(model.labels_, result.labels)
    np.testing.assert_allclose(model.cluster_centers_[model.labels_], result.centers[result.labels])
    assert model.n_iter_ == model.convergence_.steps == result.convergence.steps
    assert model.predict(X).tolist() == model.labels_.tolist()


def test_zero_weight_is_absence():
    model = BlurringMeanShift().fit(X, sample_weight=TRUTH < 2)
    without = BlurringMeanShift().fit(X[TRUTH < 2])
    assert model.cluster_centers_.tolist() == without.cluster_centers_.tolist()
    assert model.labels_.tolist() == without.predict(X).tolist()


@pytest.mark.parametrize("weights", [[1, -1], [0, 0], [1, np.nan], [1, np.inf], [1, 1, 1]])
def test_bad_sample_weight(weights):
    with pytest.raises(ValueError, match=r"^sample_weight must"):
        BlurringMeanShift().fit(X[:2], sample_weight=weights)


def test_predict_follows_the_samples_not_the_centres():
    model = BlurringMeanShift(bandwidth=1).fit([[0], [0.9], [2]], sample_weight=[100, 1, 1])
    assert abs(model.cluster_centers_ - 1.3).argmin() == model.labels_[2] != model.labels_[1]
    assert model.predict([[1.3], [1.6]]).tolist() == model.labels_[1:].tolist()


@pytest.mark.parametrize(
    ("centres", "size"),
    [([[0], [9]], 50), (8 * np.argwhere(np.ones((4, 4))), 500), (9 * np.eye(50)[:4], 100)],
)
def test_estimated_bandwidth_finds_blobs_in_any_unit(centres, size):
    points, truth = blobs(centres, size)
    model, scaled = (BlurringMeanShift().fit(points * unit) for unit in (1, 1e-6))
    assert adjusted_rand_score(truth, model.labels_) > 0.9
    assert scaled.bandwidth_ == pytest.approx(1e-6 * model.bandwidth_)


def test_estimated_bandwidth_holds_a_falling_share_of_the_points():
    points = np.random.default_rng(0).random((27_000, 1))
    assert 2 * BlurringMeanShift(max_iter=1).fit(points).bandwidth_ == pytest.approx(1 / 30, 0.1)


@pytest.mark.parametrize("values", [[5], [0, 1], [0, 0.001, 7]])
def test_a_few_repeated_values_are_the_clusters(values):
    points = np.repeat(values, 20)[:, None]
    assert oracle.same_partition(BlurringMeanShift().fit_predict(points), points)


@pytest.mark.slow
def test_without_scikit_learn_only_making_one_fails():
    code = (
        "import sys; sys.modules['sklearn'] = None\n"
        "import bmsseg, pydoc\n"
        "from bmsseg import *\n"
        "print('BlurringMeanShift' in dir(bmsseg), 'sample_weight' in pydoc.render_doc(bmsseg))\n"
        "BlurringMeanShift()"
    )
    project = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", code], cwd=project, capture_output=True, text=True)
    assert done.stdout == "True True\n"
    assert "bmsseg[sklearn]" in done.stderr.splitlines()[-1]
