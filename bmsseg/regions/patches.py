"""Patches: the connected pieces of a window's labels, once specks have joined their neighbours."""

from typing import NamedTuple

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.base.lattice import Block
from bmsseg.compiled.lookup import look_up
from bmsseg.regions.diagonals import thicken_diagonals
from bmsseg.regions.graph import Graph
from bmsseg.regions.merging import absorb_specks, count_specks
from bmsseg.regions.palette import Palette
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

    def within(self, box: Box) -> tuple["Patches", np.ndarray]:
        return pieces_of(look_up(self.nodes, self.runs.raster[box]), self.graph.palette)


def cluster_patches(
    clusters: np.ndarray,
    centres: Palette,
    colours: np.ndarray,
    scales: np.ndarray | None,
    min_size: int,
) -> Patches:
    """The patches of a window's clusters, in their pixels' mean colours. It changes `clusters`."""
    added, models = thicken_diagonals(clusters, centres).T
    runs = find_runs(clusters)
    pieces = find_pieces(runs)
    flat = colours.reshape(len(colours), -1)
    true_colours = flat[:, added]
    flat[:, added] = flat[:, models]  # or thickening would wash out a line's colour
    graph = piece_graph(runs, pieces, flat, scales)
    flat[:, added] = true_colours
    return _without_specks(Patches(runs, pieces.of_runs, graph), min_size, None)[0]


def pieces_of(labels: np.ndarray, palette: Palette) -> tuple[Patches, np.ndarray]:
    """The connected parts of labels, in their labels' colours; and those labels."""
    runs = find_runs(labels)
    pieces = find_pieces(runs)
    origins = runs.values[first_runs(pieces.of_runs, len(pieces.areas))]
    graph = Graph(pieces.areas, palette.take(origins), pieces.edges.copy())
    return Patches(runs, pieces.of_runs, graph), origins


def limited_pieces(
    labels: np.ndarray, palette: Palette, block: Block, min_size: int, max_size: int
) -> tuple[Patches, np.ndarray]:
    """As `pieces_of` a block's core, but cut to `max_size`, and with specks absorbed."""
    parts = np.arange(2 * len(palette.colours), dtype=np.uint32)
    for limit in size_limits(min_size, max_size):
        cells = split_large(labels, block.window, limit)
        pieces, piece_parts = pieces_of(cells, palette.take(parts // 2))
        by_size = np.argsort(pieces.graph.areas, stable=True)
        patches, numbers = _without_specks(pieces, min_size, max_size)
        if not count_specks(patches.graph, min_size):
            break
    origins = np.empty(len(patches.graph.areas), np.uint32)
    origins[numbers[by_size]] = piece_parts[by_size] // 2  # the largest piece is written last
    in_core, wholes = patches.within(block.core_in_window)
    return in_core, origins[wholes]


def _without_specks(
    pieces: Patches, min_size: int, max_size: int | None
) -> tuple[Patches, np.ndarray]:
    graph, numbers = absorb_specks(pieces.graph, min_size, max_size)
    graph = graph._replace(edges=graph.edges.copy())  # lets go of a far larger buffer
    return Patches(pieces.runs, look_up(numbers, pieces.nodes), graph), numbers
