"""Spread markers: regions merge in the tree's order, but never two with different markers.

A base region that holds several markers is first divided among them, by geodesic distance.
"""

from collections.abc import Callable
from math import prod

import numpy as np
from scipy.ndimage import find_objects

from bmsseg.base.errors import spelled
from bmsseg.base.geometry import Box, shape_of
from bmsseg.colour.tree.hierarchy import Hierarchy
from bmsseg.compiled.indexing import look_up
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.sets import find
from bmsseg.labels.tallies import border_lengths

_LONGEST = 2**32  # beyond any border's length, so that it only breaks ties
_STEP_COST = 0.05  # the cost of a step between equal colours, in units of hr squared
_WALL = 1e6  # finite, so that every pixel is reached
_SWEEPS = 4  # more seldom change a pixel, once all are reached
_MOST_SWEEPS = 6  # a slanting or winding region would take one for every few pixels of its length


@compiled
def _spread(pairs: np.ndarray, parents: np.ndarray, marks: np.ndarray) -> None:
    for i in range(len(pairs)):
        first, second = find(parents, pairs[i, 0]), find(parents, pairs[i, 1])
        if not (marks[first] and marks[second]):
            low, high = min(first, second), max(first, second)
            parents[high], marks[low] = low, max(marks[first], marks[second])
    for node in range(len(marks)):
        marks[node] = marks[find(parents, node)]


class Spreader:
    """Holds what no marker changes, so that each further call is quick."""

    def __init__(
        self, hierarchy: Hierarchy, leaves: np.ndarray, colours: Callable[[Box], np.ndarray]
    ) -> None:
        self._hierarchy, self._leaves, self._colours = hierarchy, leaves, colours
        self._boxes = find_objects(leaves)
        pairs, lengths = border_lengths(leaves)
        ranks = self._ranks(pairs, lengths)
        order = np.argsort(ranks, kind="stable")
        self.pairs, self._ranks_of_pairs = pairs[order], ranks[order]

    def spread(self, markers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The labels, with 0 where masked or out of reach; and the marker's value for each."""
        marked = np.flatnonzero(markers != 0)
        marked = marked[self._leaves.take(marked) > 0]
        if not len(marked):
            raise ValueError(
                f"{spelled('markers')} marks only masked pixels: draw on the pixels in use"
            )
        values = np.union1d(markers.take(marked), 0).astype(np.int32)
        numbers = np.searchsorted(values, markers.take(marked)).astype(np.int32)
        leaves, marks = self._leaves.take(marked), np.zeros(len(self._boxes) + 1, np.int32)
        marks[leaves] = numbers
        nodes, pairs = self._leaves, self.pairs
        if len(contested := np.unique(leaves[marks[leaves] != numbers])):
            nodes, pairs, count = self._split(contested, markers)
            marks = np.zeros(count, np.int32)
            marks[nodes.take(marked)] = numbers
        _spread(pairs, np.arange(len(marks), dtype=np.uint32), marks)
        return look_up(marks, nodes), values

    def _split(
        self, contested: np.ndarray, markers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """A node for each marker's part of such a leaf: the raster, its borders, and the count."""
        nodes, leaf_of = self._leaves.copy(), list(range(len(self._boxes) + 1))
        new_borders, base = [], int(markers.max()) + 1
        for box, group in self._groups(contested):
            regions = self._leaves[box] * np.isin(self._leaves[box], group)
            inside, first = regions != 0, len(leaf_of)
            owners = _nearest_markers(regions, markers[box], self._colours(box))
            parts = regions[inside].astype(np.int64) * base + owners
            present = np.unique(parts[markers[box][inside] != 0])
            nodes[box][inside] = first + np.searchsorted(present, parts)
            leaf_of += (present // base).tolist()
            new_borders.append((box, first, len(leaf_of)))
        untouched = ~np.isin(self.pairs, contested).any(1)
        pairs, ranks = [self.pairs[untouched]], [self._ranks_of_pairs[untouched]]
        leaves = np.array(leaf_of, np.uint32)
        for box, first, stop in new_borders:
            ends, lengths = border_lengths(nodes[box])
            own = (first <= ends[:, 1]) & (ends[:, 1] < stop)  # by the higher end: each one once
            by_leaf = np.flatnonzero(own)[np.argsort(leaves[ends[own, 1]], stable=True)]
            pairs.append(ends[by_leaf])
            ranks.append(self._ranks(leaves[pairs[-1]], lengths[by_leaf]))
        order = np.argsort(np.concatenate(ranks), kind="stable")
        return nodes, np.concatenate(pairs)[order], len(leaf_of)

    def _groups(self, leaves: np.ndarray) -> list[tuple[Box, np.ndarray]]:
        """Each alone in its box; or all together, where long, slanting ones overlap much."""
        boxes = [
            tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in self._boxes[leaf - 1])
            for leaf in leaves.tolist()
        ]
        if sum(prod(shape_of(box)) for box in boxes) > 2 * self._leaves.size:
            return [(tuple(slice(0, length) for length in self._leaves.shape), leaves)]
        return list(zip(boxes, leaves[:, None], strict=True))

    def _ranks(self, pairs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Of the borders that one merge removes, the longest goes first."""
        return self._hierarchy.joining_steps(*pairs.T) * _LONGEST - lengths


@compiled
def _sweep(
    places: np.ndarray,
    steps: np.ndarray,
    regions: np.ndarray,
    colours: np.ndarray,
    costs: np.ndarray,
    ways: np.ndarray,
) -> None:
    """Each pixel looks back along the steps, so positive ones go through the places in reverse."""
    for at in range(len(places)):
        here = places[-1 - at if steps[0] > 0 else at]
        for step in steps:
            there = here + step
            if costs[there] + _STEP_COST < costs[here] and regions[there] == regions[here]:
                change = 0.0
                for band in range(len(colours)):
                    change += (colours[band, here] - colours[band, there]) ** 2
                cost = costs[there] + _STEP_COST + (change if change < _WALL else _WALL)
                if cost < costs[here]:
                    costs[here], ways[here] = cost, there


@compiled
def _flood(
    places: np.ndarray,
    steps: np.ndarray,
    regions: np.ndarray,
    costs: np.ndarray,
    ways: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Each pixel that no sweep has reached goes the shortest way to one that was."""
    count = 0
    for here in places:
        if costs[here] < np.inf:
            queue[count], count = here, count + 1
    for head in range(len(queue)):
        if head == count:
            return
        here = queue[head]
        for step in steps:
            there = here + step
            if costs[there] == np.inf and regions[there] == regions[here]:
                costs[there], ways[there] = costs[here], here
                queue[count], count = there, count + 1


@compiled
def _follow(places: np.ndarray, ways: np.ndarray, owners: np.ndarray) -> None:
    for start in places:
        here = end = start
        while not owners[end]:
            end = ways[end]
        while here != end:
            owners[here], here = owners[end], ways[here]


def _nearest_markers(regions: np.ndarray, markers: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """For each pixel of a connected region, the marker that the easiest path within it leads to.

    `regions` is 0 elsewhere. A change of colour makes a path harder. `colours` is bands × planes ×
    rows × columns.
    """
    margins = [(int(length > 1),) * 2 for length in regions.shape]
    padded = np.pad(regions, margins)
    flat, owners = padded.ravel(), np.pad(np.where(regions, markers, 0), margins).ravel()
    planes = np.pad(colours.astype(np.float32, copy=False), [(0, 0), *margins])
    index = np.int32 if padded.size < 2**31 else np.int64  # fresh memory takes much of the time
    costs, ways = np.where(owners != 0, 0.0, np.inf), np.arange(padded.size, dtype=index)
    free = places = ways[(flat != 0) & (owners == 0)]
    steps, sweeps = np.array(padded.strides)[np.array(regions.shape) > 1] // padded.itemsize, 0
    while len(places) and sweeps < _MOST_SWEEPS:
        steps, sweeps = -steps, sweeps + 1
        _sweep(places, steps, flat, planes.reshape(len(planes), -1), costs, ways)
        if sweeps >= _SWEEPS:  # each region is done when all its pixels are reached
            unfinished = np.zeros(flat.max() + 1, bool)
            unfinished[flat[np.isinf(costs) & (flat != 0)]] = True
            places = places[unfinished[flat][places]]
    if len(places):
        _flood(places, np.append(steps, -steps), flat, costs, ways, np.empty_like(free))
    _follow(free, ways, owners)
    return owners[flat != 0]
