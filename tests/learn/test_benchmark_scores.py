"""The benchmarks' scorer, against scikit-learn, scikit-image and the reference for BSDS500."""

import runpy

import numpy as np
import pytest
from skimage.metrics import variation_of_information
from sklearn.metrics import rand_score

import bmsseg
from benchmarks import bsds, scores


def test_scores_agree_with_other_libraries():
    labels, *truths = np.random.default_rng(0).integers(1, 6, (3, 20, 30)).cumsum(2) // 17
    _, pri, vi = scores.score(scores.overlaps(labels, truths))
    assert pri == pytest.approx(np.mean([rand_score(t.ravel(), labels.ravel()) for t in truths]))
    assert vi == pytest.approx(np.mean([variation_of_information(t, labels).sum() for t in truths]))


def test_covering_and_accuracy_of_a_worked_example():
    truth, labels = np.array([[1, 1, 1, 2, 2, 2]]), np.array([[1, 1, 2, 2, 2, 2]])
    assert scores.score(scores.overlaps(labels, [truth]))[0] == pytest.approx((2 / 3 + 3 / 4) / 2)
    assert scores.achievable_accuracy(labels, [truth]) == pytest.approx(5 / 6)


@pytest.mark.skipif(not (bsds.ROOT / "score.py").exists(), reason="needs BSDS500 with its score.py")
def test_tree_scores_agree_with_the_reference_scorer():
    reference, paths = runpy.run_path(str(bsds.ROOT / "score.py")), bsds.paths("val")[:3]
    results = [bmsseg.segment(bsds.photograph(path)) for path in paths]
    truths = [bsds.annotations(path) for path in paths]
    expected = reference["summarise"](
        [
            [reference["score"](result.cut(level=level).labels, truth) for level in scores.LEVELS]
            for result, truth in zip(results, truths, strict=True)
        ]
    )
    ours = scores.tree_scores(results, truths)
    for name in ("covering", "pri", "vi"):
        assert ours[name] == pytest.approx(expected[f"{name}_ods"], abs=1e-9)
