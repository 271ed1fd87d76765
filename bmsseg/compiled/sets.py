"""Disjoint sets over 0..n, in which the lowest member stands for each set."""

import numpy as np

from bmsseg.compiled.jit import compiled, inlined


@inlined
def find(parents: np.ndarray, member: int) -> int:
    parent = parents[member]
    while parents[parent] != parent:
        parent = parents[parent]
        parents[member] = parent
    return parent


@compiled
def number_sets(parents: np.ndarray) -> int:
    """Replace each parent by the number of its set, in order of lowest members; count the sets."""
    count = 0
    for member in range(len(parents)):
        parent = parents[member]
        parents[member] = count if parent == member else parents[parent]
        count += parent == member
    return count


@compiled
def _unite_pairs(parents: np.ndarray, pairs: np.ndarray) -> None:
    for pair in range(len(pairs)):
        first, second = find(parents, pairs[pair, 0]), find(parents, pairs[pair, 1])
        parents[max(first, second)] = min(first, second)


def unite_pairs(parents: np.ndarray, pairs: np.ndarray) -> None:
    _unite_pairs(parents, np.ascontiguousarray(pairs, np.uint32))


def components(count: int, pairs: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the connected components of a graph on `count` nodes."""
    numbers = np.arange(count, dtype=np.uint32)
    unite_pairs(numbers, pairs)
    return numbers, number_sets(numbers)
