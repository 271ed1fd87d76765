"""A finished sequence of merges, and its cuts."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bmsseg._pickles import pickled_as_data
from bmsseg.base.errors import spelled, warn
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.sets import components
from bmsseg.labels.tallies import boundaries


@pickled_as_data
class Tree(NamedTuple):
    """A hierarchy as Higra takes it: `higra.Tree(tree.parents)`, with `tree.levels` as altitudes.

    Leaf i is region i + 1 of the base segmentation. The nodes after the leaves are the merges, in
    order. Regions that a mask or `max_size` keeps apart hang under a root of infinite level.
    """

    parents: np.ndarray
    levels: np.ndarray


@compiled
def _link_nodes(pairs: np.ndarray, nodes: np.ndarray, parents: np.ndarray) -> None:
    for step in range(len(pairs)):
        node = len(nodes) - 1 + step
        parents[nodes[pairs[step, 0]]] = parents[nodes[pairs[step, 1]]] = node
        nodes[pairs[step, 0]] = node


@compiled
def _joining_steps(
    first: np.ndarray, second: np.ndarray, keepers: np.ndarray, steps: np.ndarray, out: np.ndarray
) -> None:
    """The step that joins each pair. The smaller region always goes, so the climb is short."""
    for i in range(len(out)):
        a, b = first[i], second[i]
        while a != b:
            if steps[a] > steps[b]:
                a, b = b, a
            out[i] = steps[a]
            a = b if keepers[a] == a else keepers[a]


class Hierarchy:
    def __init__(self, n_leaves: int, pairs: np.ndarray, levels: np.ndarray) -> None:
        """Each pair is a label that stays and one that joins it; levels rise within (0, 1)."""
        self.n_leaves, self.pairs, self.levels = n_leaves, pairs, levels

    @cached_property
    def tree(self) -> Tree:
        n, merges = self.n_leaves, len(self.pairs)
        levels = np.concatenate([np.zeros(n), self.levels, [np.inf] if n - merges > 1 else []])
        parents = np.full(len(levels), len(levels) - 1, np.int64)
        _link_nodes(self.pairs, np.arange(-1, n), parents)
        return Tree(parents, levels)

    def cut(self, n_regions: int | None, level: float | None) -> np.ndarray:
        """The new label of each leaf, still in raster order."""
        if n_regions is None:
            steps = int(np.searchsorted(self.levels, level or 0.0, "right"))
        else:
            steps = self._steps_to(n_regions)
        return components(self.n_leaves + 1, self.pairs[:steps])[0].view(np.int32)

    def contours(self, labels: np.ndarray) -> np.ndarray:
        """At each pixel, the highest level of its borders with the next pixel along each axis."""
        levels = np.append(self.levels, 1).astype(np.float32)
        strength = np.zeros(labels.shape, np.float32)
        for here, there, border in boundaries(labels, range(labels.ndim)):
            joined = self.joining_steps(labels[here][border], labels[there][border])
            strength[here][border] = np.maximum(strength[here][border], levels[joined])
        return strength

    def joining_steps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The merge that joins each pair of leaves; one past the last where none does."""
        joined = np.zeros(len(first), np.int64)
        _joining_steps(first.astype(np.int32), second.astype(np.int32), *self._ways_up, joined)
        return joined

    @cached_property
    def _ways_up(self) -> tuple[np.ndarray, np.ndarray]:
        """For each leaf: the one that it joins, and at which step."""
        keepers = np.arange(self.n_leaves + 1, dtype=np.int32)
        steps = np.full(self.n_leaves + 1, len(self.pairs))
        keepers[self.pairs[:, 1]] = self.pairs[:, 0]
        steps[self.pairs[:, 1]] = np.arange(len(self.pairs))
        return keepers, steps

    def _steps_to(self, n_regions: int) -> int:
        fewest = self.n_leaves - len(self.pairs)
        if n_regions > self.n_leaves:
            warn(
                f"{n_regions} regions were asked for, but the base segmentation has only "
                f"{self.n_leaves}: for more, lower {spelled('hr')} or {spelled('min_size')}, or "
                f"set {spelled('merge', False)}"
            )
        elif n_regions < fewest:
            max_size = spelled("max_size")
            warn(
                f"{n_regions} regions were asked for, but the mask or {max_size} keeps {fewest} "
                f"apart: ask for that many, connect the mask's parts, or raise {max_size}"
            )
        return max(self.n_leaves - max(n_regions, fewest), 0)


def levels_of(costs: np.ndarray) -> np.ndarray:
    """From the log odds that two regions belong apart to probabilities that never fall."""
    odds = np.exp(np.maximum.accumulate(costs.astype(np.float64)).clip(-30, 15))
    return odds / (1 + odds)
