"""Merge neighbours, closest in colour first: to absorb specks, and to fuse like colours.

Each function uses up the graph that it is given, and returns the new graph with the new number of
each old node.
"""

import math

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import Columns, columns_of
from bmsseg.compiled.sets import find
from bmsseg.compiled.sorting import counting_sort
from bmsseg.regions.graph import Graph, contract

FUSION_RADIUS = 0.5  # in hr: gives the classical mean shift result, and costs the tree nothing
_RANKS = 2048  # distances are sorted into this many classes, finest near zero
_ANY_SIZE = 2**62

Merged = tuple[Graph, np.ndarray]


@inlined
def _distance2(
    colours: np.ndarray, scales: np.ndarray | None, bands: Columns, first: int, second: int
) -> float:
    r2 = np.float32(0)
    for band in range(len(bands)):
        difference = colours[first, band] - colours[second, band]
        r2 += difference * difference
    if scales is not None:
        r2 /= scales[first] * scales[second]
    return r2  # type: ignore[return-value]


@compiled
def _rank_edges(
    colours: np.ndarray,
    scales: np.ndarray | None,
    edges: np.ndarray,
    bands: Columns,
    radius2: float,
    specks: np.ndarray,
    chosen: np.ndarray,
    ranks: np.ndarray,
) -> int:
    count = 0
    for edge in range(len(edges)):
        first, second = edges[edge, 0], edges[edge, 1]
        r2 = _distance2(colours, scales, bands, first, second)
        r = np.sqrt(r2)
        at = np.uint64(count)
        chosen[at, 0], chosen[at, 1] = first, second
        ranks[at] = np.int64(np.float32(_RANKS - 1) * (r / (r + np.float32(1))))
        count += specks[first] | specks[second] | (r2 < radius2)
    return count


@compiled
def _merge_in_order(
    areas: np.ndarray,
    colours: np.ndarray,
    scales: np.ndarray | None,
    pairs: np.ndarray,
    bands: Columns,
    radius2: float,
    min_size: int,
    max_size: int,
    parents: np.ndarray,
) -> int:
    """Merge each pair that is still within the radius, or of which one is still a speck."""
    count = 0
    for pair in range(len(pairs)):
        first, second = find(parents, pairs[pair, 0]), find(parents, pairs[pair, 1])
        keeper, other = min(first, second), max(first, second)
        area = areas[keeper] + areas[other]
        small_keeper, small_other = areas[keeper] < min_size, areas[other] < min_size
        wanted = small_keeper | small_other
        if radius2 > 0:
            wanted |= _distance2(colours, scales, bands, keeper, other) < radius2
        if not (wanted & (keeper != other) & (area <= max_size)):
            continue
        # A speck leaves no stain: a star must not set its patch of sky apart from the rest.
        share = areas[other] / area if small_keeper == small_other else 1.0 * small_keeper
        for band in range(len(bands)):
            colours[keeper, band] += share * (colours[other, band] - colours[keeper, band])
        if scales is not None:
            scales[keeper] += share * (scales[other] - scales[keeper])
        areas[keeper], parents[other] = area, keeper
        count += 1
    return count


def _merge(
    graph: Graph,
    pairs: np.ndarray | None,
    radius: float,
    min_size: int,
    max_size: int | None,
) -> Merged:
    bands = columns_of(graph.colours.shape[1])
    if pairs is None:
        pairs, ranks = np.empty_like(graph.edges), np.empty(len(graph.edges), np.int64)
        count = _rank_edges(*graph[1:], bands, radius**2, graph.areas < min_size, pairs, ranks)
        pairs = pairs.take(counting_sort(ranks[:count], _RANKS)[0], 0)
    parents = np.arange(len(graph.areas), dtype=np.uint32)
    sizes = min(min_size, _ANY_SIZE), min(max_size or _ANY_SIZE, _ANY_SIZE)
    merged = _merge_in_order(*graph[:3], pairs, bands, radius**2, *sizes, parents)
    return contract(graph, parents) if merged else graph, parents


def absorb_specks(graph: Graph, min_size: int, max_size: int | None) -> Merged:
    """Give each node under `min_size` to a neighbour."""
    if max_size is None:
        return _merge(graph, None, 0.0, min_size, None)
    # Regions fill up in stages, which keeps room for the specks that they come to enclose.
    numbers = np.arange(len(graph.areas), dtype=np.uint32)
    for quarters in (2, 3, 4):
        graph, step = _merge(graph, None, 0.0, min_size, max(max_size * quarters // 4, 1))
        numbers = step.take(numbers)
    return graph, numbers


def count_specks(graph: Graph, min_size: int) -> int:
    """How many nodes are under `min_size`, though they have a neighbour."""
    return len(np.unique(graph.edges[graph.areas[graph.edges] < min_size]))


def join(graph: Graph, pairs: np.ndarray, max_size: int | None) -> Merged:
    """Merge the given pairs, whatever their colours."""
    return _merge(graph, pairs, math.inf, 0, max_size)


def fuse_alike(graph: Graph, max_size: int | None) -> Merged:
    """Merge until no neighbours' colours are within the fusion radius."""
    numbers = np.arange(len(graph.areas), dtype=np.uint32)
    while True:
        before = len(graph.areas)
        graph, step = _merge(graph, None, FUSION_RADIUS, 0, max_size)
        if len(graph.areas) == before:
            return graph, numbers
        numbers = step.take(numbers)
