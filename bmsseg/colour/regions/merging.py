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
from bmsseg.labels.graph import Graph, Palette, combine_edges, distance2, renumber_edges

_FUSION_RADIUS = 0.5  # in hr: gives the classical mean shift result, and costs the tree nothing
# Fusion widens its radius in stages, so that each stage judges borders that have grown longer.
_STAGES = 0.15, 0.25, 0.35, _FUSION_RADIUS
# In hr: the least mean step along a border that parts two large regions. A region of so many
# patches needs √2 times that, since noise and shading make such steps around smaller ones.
_FAINTEST_EDGE, _FEW_PATCHES = 0.13, 12
_LEAST_TELLING_PATCH = 256  # pixels; smaller ones differ by the blur of any edge nearby
_GRAIN = 2.0  # in hr: a speck this close in colour is noise or texture, and no star
# Small regions prefer each other until a large one is this many times closer. They then form the
# letter or the line that they are parts of, rather than fade into its background one by one.
_SMALL_FIRST = 1.5
# Area times squared distance: within hr, a smaller difference than this is taken for noise.
_FAINT = 40.0
_SAME_COLOUR = 0.15  # in hr: regions this close fuse if cleaning makes them touch
_EVENNESS = 1.0  # in hr squared
# Squared distances are ranked by their leading bits: in eight classes to a doubling, from a floor.
_NEVER, _RANK_FLOOR, _DROPPED_BITS = 160, np.float32(2**-7), 20
_FIRST_RANK = int(_RANK_FLOOR.view(np.int32)) >> _DROPPED_BITS
_ANY_SIZE = 2**62

_Merged = tuple[Graph, np.ndarray]


class _Rule(NamedTuple):
    """Which neighbours merge. Distances are in hr."""

    radius: float  # all that are this close
    min_size: int  # all of which one is smaller than this
    small: int  # those of which one is smaller than this, if they are alike or it is faint
    max_size: int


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
    r2 *= np.float32(1 + (_SMALL_FIRST**2 - 1) * (more >= rule.min_size))
    rank = int(np.float32(r2 + _RANK_FLOOR).view(np.uint32) >> _DROPPED_BITS) - _FIRST_RANK
    return np.uint64(max(min(rank, _NEVER - 1), _NEVER * (not wanted)))  # type: ignore[return-value]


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
    """Edges wait in a list for each rank. One whose ends have drifted apart waits again.

    It counts the regions that are left. They move to the front, and `parents` gets their numbers.
    """
    count, (colours, scales) = np.uint64(0), palette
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
            grain = (
                distance2(colours, bands, keeper, other)
                < _GRAIN**2 * scales[keeper] * scales[other]
            )
            mixes = grain | (tiny == (areas[other] < rule.min_size))
            share = areas[other] / area if mixes else 1.0 * tiny
            for band in range(len(bands)):
                colours[keeper, band] += share * (colours[other, band] - colours[keeper, band])
            scales[keeper] += share * (scales[other] - scales[keeper])
            areas[keeper], parents[other] = area, keeper
    for node in range(len(parents)):
        for band in range(len(bands)):
            colours[count, band] = colours[node, band]
        areas[count], scales[count], is_root = areas[node], scales[node], parents[node] == node
        parents[node] = count if is_root else parents[parents[node]]
        count += np.uint64(is_root)
    return count  # type: ignore[return-value]


def _merge(graph: Graph, pairs: np.ndarray, rule: _Rule) -> _Merged:
    heads, links = np.full(_NEVER + 1, len(pairs), np.uint32), np.empty(len(pairs), np.uint32)
    numbers, (areas, palette, edges) = np.arange(len(graph.areas), dtype=np.uint32), graph
    count = _merge_closest(areas, palette, pairs, palette.bands, rule, heads, links, numbers)
    if count == len(areas):
        return graph, numbers
    palette = Palette(palette.colours[:count].copy(), palette.scales[:count].copy())
    return Graph(areas[:count].copy(), palette, renumber_edges(edges, numbers)), numbers


def _rule(max_size: int | None, radius: float = 0.0, min_size: int = 0, small: int = 0) -> _Rule:
    return _Rule(
        radius, *(min(size, _ANY_SIZE) for size in (min_size, small, max_size or _ANY_SIZE))
    )


def absorb_small(graph: Graph, min_size: int, max_size: int | None = None) -> _Merged:
    """Give each node under `min_size` to a neighbour."""
    if max_size is None:
        return _merge(graph, graph.edges, _rule(None, min_size=min_size))
    # Regions fill up in stages, so that they can still take the small ones that they enclose.
    numbers = np.arange(len(graph.areas), dtype=np.uint32)
    for quarters in (2, 3, 4):
        stage = max(max_size * quarters // 4, 1)
        graph, step = _merge(graph, graph.edges, _rule(stage, min_size=min_size))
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
    return _merge(graph, pairs, _rule(max_size, math.inf))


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
    unparted, patch_area = np.empty_like(edges), max(patch_area, _LEAST_TELLING_PATCH)
    while True:
        before, radius = len(graph.areas), next(radii)
        count = _list_unparted(edges, steps, graph.areas, float(patch_area), unparted)
        graph, step = _merge(graph, unparted[:count], _rule(max_size, radius))
        if len(graph.areas) == before and radius == _FUSION_RADIUS:
            return graph._replace(edges=edges), numbers
        numbers, (edges, steps) = look_up(step, numbers), combine_edges(edges, steps, step)


@compiled
def _list_unparted(
    edges: np.ndarray, steps: np.ndarray, areas: np.ndarray, patch_area: float, out: np.ndarray
) -> int:
    count = 0
    for edge in range(len(edges)):
        first, second = edges[edge, 0], edges[edge, 1]
        area, total, length = min(areas[first], areas[second]), steps[edge, 0], steps[edge, 1]
        leeway2 = area + _FEW_PATCHES * patch_area  # times the area, as is the step
        faint = total * total * area < _FAINTEST_EDGE**2 * leeway2 * length * length
        out[np.uint64(count), 0], out[np.uint64(count), 1] = first, second
        count += faint & (total < _FUSION_RADIUS * length)
    return count


def fuse_leftovers(graph: Graph, small: int, max_size: int | None) -> _Merged:
    """Merge what cleaning has brought together, and what is too small and faint to matter."""
    return _merge(graph, graph.edges, _rule(max_size, _SAME_COLOUR, small=small))
