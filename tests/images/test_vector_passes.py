"""The passes that take eight pixels at a time, against NumPy, at all lengths of row."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

from bmsseg.compiled.selecting import true_places, unlike_places
from bmsseg.features.seeds import SEED_RADIUS, tile_seeds
from bmsseg.regions.pieces import find_pieces, find_runs, piece_graph

quick = settings(max_examples=100, derandomize=True, deadline=None)
SHAPES = st.tuples(st.integers(1, 3), st.integers(1, 12), st.integers(1, 30))
LABELS = arrays(np.uint32, SHAPES, elements=st.integers(0, 2))


@quick
@given(arrays(bool, array_shapes(max_dims=1, min_side=0, max_side=70)))
def test_true_places(flags):
    np.testing.assert_array_equal(true_places(flags), np.flatnonzero(flags))


@quick
@given(LABELS, st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=4, max_size=4))
def test_unlike_places(labels, pairs):
    flat = labels.ravel()
    places = range(len(flat) - np.max(pairs))
    expected = [at for at in places if all(flat[at + a] != flat[at + b] for a, b in pairs)]
    assert unlike_places(flat, *pairs).tolist() == expected


@quick
@given(LABELS)
def test_runs_and_the_colours_of_their_pieces(labels):
    runs, begins = find_runs(labels), np.diff(labels.astype(int), prepend=-1) != 0
    np.testing.assert_array_equal(runs.starts[1:], np.flatnonzero(begins))
    np.testing.assert_array_equal(runs.raster.ravel(), np.cumsum(begins))
    colours = np.random.default_rng(0).random((1, *labels.shape), np.float32)
    pieces = find_pieces(runs)
    means = ndimage.mean(colours[0], pieces.of_runs[runs.raster], range(1, len(pieces.areas)))
    found = piece_graph(runs, pieces, colours, None).palette.colours[1:, 0]
    np.testing.assert_allclose(found, means, rtol=1e-5)


@pytest.mark.parametrize("ndim", [2, 3])
@quick
@given(SHAPES, st.sampled_from([1.0, 3.0, 8.0, 20.0]), st.integers(0, 99))
def test_a_seed_is_the_weighted_mean_of_like_pixels_nearby(ndim, shape, hs, start):
    shape, rng = (shape[0] if ndim == 3 else 1, *shape[1:]), np.random.default_rng(start)
    colours = 2 * rng.random((1, *shape), np.float32)
    weights, scales = rng.uniform(0.5, 1, (2, *shape))
    colours[0, rng.random(shape) < 0.2] = np.nan
    seeds = tile_seeds(colours, (hs,) * ndim, weights, scales, (0, start, 2 * start))
    np.testing.assert_array_equal(seeds.owners == 0, np.isnan(colours[0]))
    assert seeds.owners.max() == len(seeds.points)
    for number, point in enumerate(seeds.points, 1):
        own = seeds.owners == number
        assert seeds.weights[number - 1] == pytest.approx(weights[own].sum(), 1e-5)
        found = point[-1], seeds.scales[number - 1]
        means = [np.average(values[own], weights=weights[own]) for values in (colours[0], scales)]
        np.testing.assert_allclose(found, means, rtol=1e-5)
        assert np.ptp(colours[0][own]) <= 2 * SEED_RADIUS
        centre = np.average(np.argwhere(own), 0, weights[own])[-ndim:]
        assert abs(point[:ndim] - centre / hs).max() < 0.3
