"""A stable counting sort."""

import numpy as np

from bmsseg.compiled.jit import compiled


@compiled
def _count_and_place(keys: np.ndarray, starts: np.ndarray, order: np.ndarray) -> None:
    for item in range(len(keys)):
        starts[np.uint64(keys[item])] += 1
    end = np.uint32(0)
    for key in range(len(starts)):
        end += starts[key]
        starts[key] = end
    for item in range(len(keys) - 1, -1, -1):
        bucket = np.uint64(keys[np.uint64(item)])
        starts[bucket] -= 1
        order[starts[bucket]] = item


def counting_sort(keys: np.ndarray, n_keys: int) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts int64 keys below `n_keys`, and where each key starts in it."""
    order, starts = np.empty(len(keys), np.uint32), np.zeros(n_keys + 1, np.uint32)
    _count_and_place(keys, starts, order)
    return order, starts
