"""Objects that are unlike those of the labelled sets. No model was fitted on these drawings."""

import numpy as np
import pytest

from benchmarks import drawn
from bmsseg import score, segment


def f1(model, examples, **options):
    images, truths = zip(*examples, strict=True)
    return score([segment(image, model=model, **options) for image in images], truths)["f1"]


@pytest.mark.parametrize("diameter", [30, 45, 70])
def test_bright_spots_are_not_taken_for_the_nuclei(diameter):
    assert f1("nuclei", [drawn.with_bright_spots(10, diameter)]) >= 0.9


@pytest.mark.parametrize("diameter", [None, 30])
def test_a_coarse_grain_holds_no_nuclei(diameter):
    assert f1("nuclei", map(drawn.on_coarse_grain, range(10, 13)), diameter=diameter) >= 0.95


@pytest.mark.parametrize("diameter", [14, 20, 24])
def test_large_nuclei_among_small_ones_are_whole(diameter):
    image, truth = drawn.with_giants(10, diameter)
    found = segment(image, model="nuclei")
    assert score(found, truth)["f1"] >= 0.9
    for giant in (truth == label for label in (1, 2, 3)):
        own = found.labels == np.bincount(found.labels[giant]).argmax()
        assert (own & giant).sum() > 0.85 * (own | giant).sum()


@pytest.mark.parametrize(("length", "width"), [(60, 6), (120, 12), (200, 20), (100, 20)])
def test_seeds_that_touch(length, width):
    assert f1("particles", [drawn.sticks(10, length, width)]) >= 0.9


@pytest.mark.parametrize(("length", "width"), [(80, 8), (150, 15), (100, 20)])
def test_rods_that_touch_along_their_whole_side(length, width):
    assert f1("particles", [drawn.sticks(10, length, width, pointed=False)]) >= 0.85
