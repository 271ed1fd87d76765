"""The nearest nucleus and the extremes nearby, against SciPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from scipy import ndimage

from bmsseg.base.geometry import extreme_nearby
from bmsseg.cells.nearest import nearest_labels
from tests.strategies import quick

SHAPES = array_shapes(min_dims=2, max_dims=3, max_side=14)


@quick
@given(SHAPES, st.integers(0, 99), st.sampled_from([1.5, 4.0, np.inf]))
def test_each_pixel_within_reach_gets_a_nearest_label(shape, seed, reach):
    rng = np.random.default_rng(seed)
    labels = rng.integers(1, 5, shape) * (rng.random(shape) < 0.04)
    labels.flat[rng.integers(labels.size)] = 5
    sides = tuple(rng.choice([1.0, 1.0, 2.7], len(shape)).tolist())
    nearest, distances2 = nearest_labels(labels, sides, reach)
    expected = ndimage.distance_transform_edt(labels == 0, sides)
    np.testing.assert_allclose(np.sqrt(distances2), np.where(expected <= reach, expected, np.inf))
    np.testing.assert_array_equal(nearest > 0, expected <= reach)
    for label in np.unique(nearest[nearest > 0]):
        to_it = ndimage.distance_transform_edt(labels != label, sides)
        np.testing.assert_allclose(to_it[nearest == label], expected[nearest == label])


@quick
@given(SHAPES, st.integers(0, 99))
def test_extremes_nearby(shape, seed):
    rng = np.random.default_rng(seed)
    values, sides = rng.random(shape), (2 * rng.integers(9, size=len(shape)) + 1).tolist()
    expected = ndimage.minimum_filter(values, sides), ndimage.maximum_filter(values, sides)
    for extreme, filtered in zip((np.minimum, np.maximum), expected, strict=True):
        np.testing.assert_array_equal(extreme_nearby(extreme, values, sides), filtered)
