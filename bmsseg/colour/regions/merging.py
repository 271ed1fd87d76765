"""Merge neighbours, closest in colour first: to absorb small regions, and to fuse like ones.

Each function uses up the graph that it is given, and returns the new graph with the new number of
each old node.
"""

import math
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.indexing import look_up
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import Columns
from bmsseg.compiled.sets import find
from bmsseg.labels.graph import Graph, Palette, combine_edges, contract, distance2

_FUSION_RADIUS = 0.5  # in hr: gives the classical mean shift result, and costs the tree nothing
# Fusion widens its radius in stages, so that each stage judges borders that have grown longer.
_STAGES = 0.15, 0.25, 0.35, _FUSION_RADIUS
# In hr: the least mean step along a border that parts two large regions. A region of so many
# patches needs √2 times that, since noise and shading make such steps around smaller ones.
_FAINTEST_EDGE, _FEW_PATCHES = 0.13, 12
_GRAIN = 2.0  # in hr: a speck this close in colour is noise or texture, and no star
# Small regions prefer each other until a large one is this many times closer. They then form the
# letter or the line that they are parts of, rather than fade into its background one by one.
_SMALL_FIRST = 1.5
# Area times squared distance: within hr, a smaller difference than this is taken for noise.
_FAINT = 40.0
_SAME_COLOUR = 0.15  # in hr: regions this close fuse if cleaning makes them touch
_EVENNESS = 1.0  # in hr squared
_NEVER = 128  # distances are ranked in this many classes, finest near zero
_ANY_SIZE = 2**62

_Merged = tuple[Graph, np.ndarray]


class _Rule(NamedTuple):
    """Which neighbours merge. Distances are in hr."""

    radius: float = 0.0  # all that are this close
    min_size: int = 0  # all of which one is smaller than this
    small: int = 0  # those of which one is smaller than this, if they are alike or it is faint
    max_size: int = _ANY_SIZE


@inlined
def _rank(
    areas: np.ndarray, palette: Palette, bands: Columns, rule: _Rule, first: int, second: int
) -> int:
    """When a pair's turn comes, or `_NEVER`."""
    r2 = distance2(palette.colours, bands, first, second)
    r2 /= palette.scales[first] * palette.scales[second]
    less, more = min(areas[first], areas[second]), max(areas[first], areas[second])
    weak = (r2 < _FUSION_RADIUS**2) | (r2 < 1) & (r2 * less < _FAINT)
    wanted = (r2 < rule.radius**2) | (less < rule.min_size) | (less < rule.small) & weak
    wanted &= less + more <= rule.max_size
    r = np.sqrt(r2) * np.float32(1 + (_SMALL_FIRST - 1) * (more >= rule.min_size))
    rank = int(np.float32(_NEVER - 1) * (r / (r + np.float32(2))))
    return np.uint64(max(rank, _NEVER * (not wanted)))  # type: ignore[return-value]


@compiled
def _merge_closest(
    areas: np.ndarray,
    palette: Palette,
    edges: np.ndarray,
    bands: Columns,
    rule: _Rule,
    heads: np.ndarray,
    links: np.ndarray,
    parents: np.ndarray,
) -> int:
    """Edges wait in a list for each rank. One whose ends have drifted apart waits again."""
    count, (colours, scales) = 0, palette
    largest = _ANY_SIZE if rule.radius else max(rule.min_size, rule.small)
    for index in range(len(edges)):
        edge = np.uint64(len(edges) - 1 - index)
        rank = _rank(areas, palette, bands, rule, edges[edge, 0], edges[edge, 1])
        links[edge], heads[rank] = heads[rank], edge
    for turn in range(_NEVER):
        while heads[turn] != len(edges):
            edge = heads[turn]
            heads[turn] = links[edge]
            first, second = find(parents, edges[edge, 0]), find(parents, edges[edge, 1])
            keeper, other = min(first, second), max(first, second)
            if (keeper == other) | (min(areas[keeper], areas[other]) >= largest):
                continue
            rank = _rank(areas, palette, bands, rule, keeper, other)
            if rank > turn:
                links[edge], heads[rank] = heads[rank], edge
                continue
            # Grain counts in a large region's colour, but a star must not set its sky apart.
            area, tiny = areas[keeper] + areas[other], areas[keeper] < rule.min_size
            grain = distance2(colours, bands, keeper, other) < _GRAIN**2
            mixes = grain | (tiny == (areas[other] < rule.min_size))
            share = areas[other] / area if mixes else 1.0 * tiny
            for band in range(len(bands)):
                colours[keeper, band] += share * (colours[other, band] - colours[keeper, band])
            scales[keeper] += share * (scales[other] - scales[keeper])
            areas[keeper], parents[other] = area, keeper
            count += 1
    return count


def _merge(
    graph: Graph, pairs: np.ndarray, max_size: int | None, radius: float = 0.0, **sizes: int
) -> _Merged:
    sizes["max_size"] = max_size or _ANY_SIZE
    rule = _Rule(float(radius), **{name: min(size, _ANY_SIZE) for name, size in sizes.items()})
    heads, links = np.full(_NEVER + 1, len(pairs), np.uint32), np.empty(len(pairs), np.uint32)
    parents, (areas, palette, _) = np.arange(len(graph.areas), dtype=np.uint32), graph
    merged = _merge_closest(areas, palette, pairs, palette.bands, rule, heads, links, parents)
    return contract(graph, parents) if merged else graph, parents


def absorb_small(graph: Graph, min_size: int, max_size: int | None = None) -> _Merged:
    """Give each node under `min_size` to a neighbour."""
    if max_size is None:
        return _merge(graph, graph.edges, None, min_size=min_size)
    # Regions fill up in stages, so that they can still take the small ones that they enclose.
    numbers = np.arange(len(graph.areas), dtype=np.uint32)
    for quarters in (2, 3, 4):
        stage = max(max_size * quarters // 4, 1)
        graph, step = _merge(graph, graph.edges, stage, min_size=min_size)
        numbers = step.take(numbers)
    return graph, numbers


def absorb_down_to(graph: Graph, count: int, max_size: int | None) -> _Merged:
    """Merge the neighbours that lose least by it, until `count` are left or none may merge.

    The loss is Ward's, with a constant that makes small regions go first where colours are alike.
    """
    numbers = np.arange(len(graph.areas), dtype=np.uint32)
    while (excess := len(graph.areas) - 1 - count) > 0:
        edges = graph.edges
        if max_size:
            edges = edges[graph.areas.take(edges).sum(1) <= max_size]
        if not len(edges):
            break
        first, second = edges.T.astype(np.intp)
        shares = 1 / np.maximum(graph.areas, 1, dtype=np.float32)
        losses = graph.palette.distances(*edges.T) ** 2 + np.float32(_EVENNESS)
        losses /= shares.take(first) + shares.take(second)
        # Positive floats sort as their bits do, and the edge's number breaks ties.
        keys = losses.view(np.int32).astype(np.int64) << 32 | np.arange(len(edges))
        dearest = min(3 * excess // 2, len(keys) - 1)
        # A pair merges if its border is the cheapest of both, so that no chain forms.
        cheapest = np.full(len(shares), np.partition(keys, dearest)[dearest])
        for ends in (first, second):
            np.minimum.at(cheapest, ends, keys)
        mutual = keys.compress(np.minimum(cheapest.take(first), cheapest.take(second)) == keys)
        pairs = edges.take(np.sort(mutual)[:excess] & 2**32 - 1, 0)
        graph, step = join(graph, pairs, None)
        numbers = step.take(numbers)
    return graph, numbers


def count_small(graph: Graph, min_size: int) -> int:
    """How many nodes are under `min_size`, though they have a neighbour."""
    return len(np.unique(graph.edges[graph.areas[graph.edges] < min_size]))


def join(graph: Graph, pairs: np.ndarray, max_size: int | None) -> _Merged:
    """Merge the given pairs, whatever their colours."""
    return _merge(graph, pairs, max_size, math.inf)


def fuse_alike(graph: Graph, patch_area: float, max_size: int | None) -> _Merged:
    """Merge neighbours whose colours are within the fusion radius, unless an edge parts them.

    It does where the patches along their border differ on average by more than that radius, or
    by less if both regions are large.
    """
    numbers, edges = np.arange(len(graph.areas), dtype=np.uint32), graph.edges
    steps = np.ones((len(edges), 2), np.float32)  # for each border: their sum, and their number
    steps[:, 0] = graph.palette.distances(*edges.T)
    if (graph.palette.scales != 1).any():
        steps[:, 0] /= np.sqrt(graph.palette.scales[edges].prod(1))
    graph, radii = graph._replace(edges=edges[:0]), chain(_STAGES, repeat(_FUSION_RADIUS))
    while True:
        before, radius = len(graph.areas), next(radii)
        leeway = np.sqrt(1 + _FEW_PATCHES * patch_area / np.maximum(graph.areas, 1))
        least = np.minimum(_FAINTEST_EDGE * leeway, _FUSION_RADIUS).astype(np.float32)
        unparted = steps[:, 0] < np.maximum(*look_up(least, edges).T) * steps[:, 1]
        graph, step = _merge(graph, edges.compress(unparted, 0), max_size, radius)
        if len(graph.areas) == before and radius == _FUSION_RADIUS:
            return graph._replace(edges=edges), numbers
        numbers, (edges, steps) = step.take(numbers), combine_edges(edges, steps, step)


def fuse_leftovers(graph: Graph, small: int, max_size: int | None) -> _Merged:
    """Merge what cleaning has brought together, and what is too small and faint to matter."""
    return _merge(graph, graph.edges, max_size, _SAME_COLOUR, small=small)
