"""Multiplicative hashing."""

import numpy as np

from bmsseg.compiled.jit import inlined

# 2⁶⁴ over the golden ratio. The high bits of a product with it depend on all bits of the key.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def number_key(key: np.uint64, slots: np.ndarray, found: np.ndarray, count: int) -> tuple[int, int]:
    """The key's place among the first `count` of `found`, which it joins if new, and their count.

    `slots` starts as zeros. Its length is a power of two, above the number of distinct keys.
    """
    last = np.uint64(len(slots) - 1)
    slot = key * GOLDEN >> np.uint64(32) & last
    while slots[slot] and found[slots[slot] - 1] != key:
        slot = slot + np.uint64(1) & last
    if not slots[slot]:
        found[count] = key
        count += 1
        slots[slot] = count
    return slots[slot] - 1, count
