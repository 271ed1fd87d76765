"""Listing places eight at a time, against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bmsseg.compiled.indexing import unlike_places
from tests.strategies import LABELS, quick


@quick
@given(LABELS, st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=4, max_size=4))
def test_unlike_places(labels, pairs):
    flat = labels.ravel()
    places = range(len(flat) - np.max(pairs))
    expected = [at for at in places if all(flat[at + a] != flat[at + b] for a, b in pairs)]
    assert unlike_places(flat, *pairs).tolist() == expected
