"""Multiplicative hashing."""

import numpy as np

# 2⁶⁴ over the golden ratio. The high bits of a product with it depend on all bits of the key.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
