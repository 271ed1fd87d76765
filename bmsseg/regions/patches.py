"""Patches: the connected pieces of clusters, once specks have joined their neighbours."""

from typing import NamedTuple

import numpy as np

from bmsseg.boxes import Box
from bmsseg.compiled.lookup import look_up
from bmsseg.regions.graph import Graph
from bmsseg.regions.merging import absorb_specks, count_specks
from bmsseg.regions.pieces import Runs, find_pieces, find_runs, first_runs, piece_graph
from bmsseg.regions.seams import Lookup
from bmsseg.regions.splitting import size_limits, split_large


class Patches(NamedTuple):
    runs: Runs
    nodes: np.ndarray  # the patch of each run, numbered in raster order
    graph: Graph

    @property
    def lookup(self) -> Lookup:
        return Lookup(self.nodes, self.runs.raster)


def find_patches(
    clusters: Lookup,
    colours: np.ndarray,
    scales: np.ndarray | None,
    box: Box,
    min_size: int,
    max_size: int | None,
) -> Patches:
    """The patches of a window, which is the given box of its image."""

    def from_runs(runs: Runs) -> Patches:
        pieces = find_pieces(runs)
        graph, numbers = absorb_specks(
            piece_graph(runs, pieces, colours, scales), min_size, max_size
        )
        edges = graph.edges.copy()  # lets go of a far larger buffer
        return Patches(runs, look_up(numbers, pieces.of_runs), graph._replace(edges=edges))

    if max_size is None:
        return from_runs(find_runs(clusters.raster, clusters.table))
    whole = look_up(*clusters)
    for limit in size_limits(min_size, max_size):
        parts = split_large(whole, box, limit)
        patches = from_runs(find_runs(parts, np.arange(parts.max() + 1, dtype=np.uint32)))
        if not count_specks(patches.graph, min_size):
            break
    return patches


def crop(patches: Patches, box: Box) -> Patches:
    """The connected parts that lie within a box. Each keeps the colour of its whole patch."""
    runs = find_runs(patches.runs.raster, patches.nodes, box)
    pieces = find_pieces(runs)
    origins = runs.values[first_runs(pieces.of_runs)]
    _, colours, scales, _ = patches.graph
    scales = None if scales is None else scales[origins]
    graph = Graph(pieces.areas, colours[origins], scales, pieces.edges.copy())
    return Patches(runs, pieces.of_runs, graph)
