"""Labels that stay in their blocks, raw or compressed, against the plain array."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.grid import even_grid
from bmsseg.pipeline.tiled.executor import PackedNodes
from tests.rasters import in_blocks
from tests.strategies import SHAPES, quick


@pytest.mark.parametrize("packed", [False, True])
@quick
@given(SHAPES, st.tuples(*[st.integers(1, 9)] * 3), st.integers(0, 999))
def test_every_view_agrees_with_the_array(packed, shape, sides, seed):
    rng, grid = np.random.default_rng(seed), even_grid(shape, sides, (1, 2, 2))
    array, table = rng.integers(0, 20, shape), rng.integers(0, 99, 20, np.int32)
    labels = in_blocks(array, grid)
    if packed:
        parts = labels.blocks.values()
        labels = FrameLabels.of(
            grid, [PackedNodes.of(p.nodes) for p in parts], [p.table for p in parts]
        )
    box = tuple(slice(*sorted(rng.choice(n + 1, 2, replace=False))) for n in shape)
    plane, step = rng.integers(shape[0]), rng.integers(1, 6)
    present, compact = labels.under(box).compacted()

    assert labels.n_labels == array.max()
    np.testing.assert_array_equal(labels.array(workers=2), array)
    np.testing.assert_array_equal(labels.relabelled(table).crop(box).array(box), table[array[box]])
    np.testing.assert_array_equal(present[compact.array(box)], array[box])
    np.testing.assert_array_equal(labels.thinned(plane, step), array[plane, ::step, ::step])
