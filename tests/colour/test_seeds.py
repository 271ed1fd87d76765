"""Seeds, against NumPy, at all lengths of row."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmsseg.colour.seeds import _SEED_RADIUS, tile_seeds
from tests.strategies import SHAPES, quick


@pytest.mark.parametrize("ndim", [2, 3])
@quick
@given(SHAPES, st.sampled_from([1.0, 3.0, 8.0, 20.0]), st.integers(0, 99))
def test_a_seed_is_the_weighted_mean_of_like_pixels_nearby(ndim, shape, hs, start):
    shape, rng = (shape[0] if ndim == 3 else 1, *shape[1:]), np.random.default_rng(start)
    colours = 2 * rng.random((1, *shape), np.float32)
    weights, scales = rng.uniform(0.5, 1, (2, *shape))
    colours[0, rng.random(shape) < 0.2] = np.nan
    seeds = tile_seeds(colours, (hs,) * ndim, weights, scales, (0, start, 2 * start), drafts=True)
    np.testing.assert_array_equal(seeds.owners == 0, np.isnan(colours[0]))
    assert seeds.owners.max() == len(seeds.points)
    for number, point in enumerate(seeds.points, 1):
        own = seeds.owners == number
        assert seeds.weights[number - 1] == pytest.approx(weights[own].sum(), 1e-5)
        found = point[-1], seeds.scales[number - 1]
        means = [np.average(values[own], weights=weights[own]) for values in (colours[0], scales)]
        np.testing.assert_allclose(found, means, rtol=1e-5)
        assert np.ptp(colours[0][own]) <= 2 * _SEED_RADIUS
        centre = np.average(np.argwhere(own), 0, weights[own])[-ndim:]
        assert abs(point[:ndim] - centre / hs).max() < 0.3
