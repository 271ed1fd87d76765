"""The graph's edges under renumbering, against a dictionary."""

from collections import defaultdict

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bmsseg.labels.graph import combine_edges

NODES = st.integers(0, 19)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.tuples(NODES, NODES), max_size=150), arrays(np.uint32, 20, elements=NODES))
def test_combined_edges_keep_their_sums(pairs, numbers):
    sums = np.arange(2 * len(pairs), dtype=np.float32).reshape(-1, 2)
    expected = defaultdict(lambda: np.zeros(2))
    for pair, row in zip(pairs, sums, strict=True):
        low, high = sorted(numbers[list(pair)].tolist())
        if low != high:
            expected[low, high] += row
    edges, totals = combine_edges(np.array(pairs, np.uint32).reshape(-1, 2), sums, numbers)
    assert list(map(tuple, edges.tolist())) == list(expected)
    assert totals.tolist() == [row.tolist() for row in expected.values()]
