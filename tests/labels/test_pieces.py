"""Runs and their pieces, against NumPy and SciPy, at all lengths of row."""

import numpy as np
from hypothesis import given
from scipy import ndimage

from bmsseg.labels.pieces import find_pieces, find_runs, piece_graph
from tests.strategies import LABELS, quick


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
