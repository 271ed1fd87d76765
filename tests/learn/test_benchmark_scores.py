"""The benchmarks' scorer, against scikit-learn, scikit-image and the definitions."""

import numpy as np
import pytest
from skimage.metrics import variation_of_information
from sklearn.metrics import rand_score
from sklearn.metrics.cluster import contingency_matrix

import bmsseg
from benchmarks import scores
from tests.pictures import sample


def test_scores_agree_with_other_libraries():
    labels, *truths = np.random.default_rng(0).integers(1, 6, (3, 20, 30)).cumsum(2) // 17
    _, pri, vi = scores.score(scores.overlaps(labels, truths))
    assert pri == pytest.approx(np.mean([rand_score(t.ravel(), labels.ravel()) for t in truths]))
    assert vi == pytest.approx(np.mean([variation_of_information(t, labels).sum() for t in truths]))


def test_covering_and_accuracy_of_a_worked_example():
    truth, labels = np.array([[1, 1, 1, 2, 2, 2]]), np.array([[1, 1, 2, 2, 2, 2]])
    assert scores.score(scores.overlaps(labels, [truth]))[0] == pytest.approx((2 / 3 + 3 / 4) / 2)
    assert scores.achievable_accuracy(labels, [truth]) == pytest.approx(5 / 6)


def test_recall_counts_the_boundaries_within_two_pixels():
    truth = np.tile(np.arange(30) // 10, (4, 1))
    assert scores.boundary_recall(np.tile(np.digitize(range(30), [12, 23]), (4, 1)), [truth]) == 0.5


def test_tree_scores_are_those_of_the_one_best_level():
    images = [sample("photo.png")[:90, 150:260], sample("coffee.png")[100:160, 200:300]]
    results = [bmsseg.segment(image) for image in images]
    truths = [[bmsseg.segment(image, hr=hr).labels for hr in (0.2, 0.3)] for image in images]

    def covered(labels, truth):
        """The pixels of each true segment, times its best intersection over union."""
        shared = contingency_matrix(truth.ravel(), labels.ravel())
        unions = shared.sum(1, keepdims=True) + shared.sum(0) - shared
        return shared.sum(1) @ (shared / unions).max(1)

    def at(level):
        cuts = [result.cut(level=level).labels for result in results]
        pairs = [(cut, truth) for cut, own in zip(cuts, truths, strict=True) for truth in own]
        covering = sum(covered(*pair) for pair in pairs) / sum(cut.size for cut, _ in pairs)
        return covering, np.mean([variation_of_information(*pair).sum() for pair in pairs])

    coverings, vis = zip(*map(at, scores.LEVELS), strict=True)
    ours = scores.tree_scores(results, truths)
    assert (ours["covering"], ours["vi"]) == pytest.approx((max(coverings), min(vis)))
    assert ours["half"] == pytest.approx(at(0.5)[0])
