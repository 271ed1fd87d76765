"""What the property-based tests of compiled code share."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

quick = settings(max_examples=100, derandomize=True, deadline=None)
SHAPES = st.tuples(st.integers(1, 3), st.integers(1, 12), st.integers(1, 30))
LABELS = arrays(np.uint32, SHAPES, elements=st.integers(0, 2))
