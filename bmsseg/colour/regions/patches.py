"""Patches: the connected pieces of a window's labels, once small ones have joined others."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.colour.regions.diagonals import thicken_diagonals
from bmsseg.colour.regions.merging import absorb_small, count_small
from bmsseg.colour.regions.refining import face_offsets, nearest_neighbour
from bmsseg.compiled.indexing import Lookup, look_up, unlike_places
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns
from bmsseg.labels.graph import Graph, Palette
from bmsseg.labels.grid import Block
from bmsseg.labels.pieces import Runs, find_pieces, find_runs, first_runs, piece_graph

_SPECK_REACH = 1.5  # in hr; a pixel that stands out more may be a part of a line or a letter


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
    flat = colours.reshape(len(colours), -1)
    if min_size > 1:
        _absorb_specks(clusters, centres, flat)
    true_colours = flat[:, added]
    flat[:, added] = flat[:, models]  # or thickening would wash out a line's colour
    patches = measured_pieces(clusters, flat, scales)
    flat[:, added] = true_colours
    return _without_small(patches, min_size, None)[0]


def measured_pieces(labels: np.ndarray, colours: np.ndarray, scales: np.ndarray | None) -> Patches:
    """The connected parts of labels, in their pixels' mean colours."""
    pieces = find_pieces(runs := find_runs(labels))
    return Patches(runs, pieces.of_runs, piece_graph(runs, pieces, colours, scales))


def _absorb_specks(clusters: np.ndarray, centres: Palette, pixels: np.ndarray) -> None:
    """Nearly half of all pieces are single pixels, which would cost far more in the graph."""
    faces, flat = face_offsets(clusters.shape, 2 if len(clusters) == 1 else 3), clusters.ravel()
    margin = max(faces)
    specks = unlike_places(flat, *((margin, margin + face) for face in faces))
    _join_nearest(flat, pixels, centres, centres.bands, faces, specks + margin)


@compiled
def _join_nearest(
    labels: np.ndarray,
    pixels: np.ndarray,
    palette: Palette,
    bands: Columns,
    faces: tuple[int, ...],
    places: np.ndarray,
) -> None:
    for index in range(len(places)):
        at = places[index]
        other, distance = nearest_neighbour(labels, pixels, palette.colours, bands, faces, None, at)
        if (other != 0) & (distance < _SPECK_REACH * palette.scales[other]):
            labels[at] = other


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
    """As `pieces_of` a block's core, but cut to `max_size`, and with small ones absorbed."""
    parts = np.arange(2 * len(palette.colours), dtype=np.uint32)
    for limit in _size_limits(min_size, max_size):
        cells = _split_large(labels, block.window, limit)
        pieces, piece_parts = pieces_of(cells, palette.take(parts // 2))
        by_size = np.argsort(pieces.graph.areas, stable=True)
        patches, numbers = _without_small(pieces, min_size, max_size)
        if not count_small(patches.graph, min_size):
            break
    origins = np.empty(len(patches.graph.areas), np.uint32)
    origins[numbers[by_size]] = piece_parts[by_size] // 2  # the largest piece is written last
    in_core, wholes = patches.within(block.core_in_window)
    return in_core, origins[wholes]


def _without_small(
    pieces: Patches, min_size: int, max_size: int | None
) -> tuple[Patches, np.ndarray]:
    graph, numbers = absorb_small(pieces.graph, min_size, max_size)
    graph = graph._replace(edges=graph.edges.copy())  # lets go of a far larger buffer
    return Patches(pieces.runs, look_up(numbers, pieces.nodes), graph), numbers


def draft_limit(min_size: int, max_size: int) -> int:
    """How large regions may grow before cleaning, so that few have to be cut after it."""
    return max(next(_size_limits(min_size, max_size)) * 7 // 8, 1)


def _size_limits(min_size: int, max_size: int) -> Iterator[int]:
    """Ever smaller sizes to cut regions to, so that they can still absorb small ones."""
    limit = max(max_size - 2 * min_size, max_size // 2, 1)
    while limit > max(min_size, 1):
        yield limit
        limit = limit * 2 // 3
    yield max(min_size, 1)


def _split_large(labels: np.ndarray, box: Box, limit: int) -> np.ndarray:
    """Twice each label, plus 1 in every other cell of a large region. `labels` covers `box`."""
    large = np.bincount(labels.ravel()) > min(limit, labels.size)
    large[0] = False
    if not large.any():
        return 2 * labels
    sides = _cell_sides(labels.shape, limit)
    places = np.ogrid[box]
    # Cells that share a face differ in the parity of their places.
    parity = sum(place // side for place, side in zip(places, sides, strict=True)) % 2
    return (2 * labels + parity * large[labels]).astype(np.uint32)


def _cell_sides(shape: tuple[int, ...], limit: int) -> list[int]:
    """Sides of a cell as nearly square and as large as the limit allows."""
    sides = [1, 1, 1]
    for done, axis in enumerate(np.argsort(shape, stable=True)):
        left = limit // math.prod(sides)
        sides[axis] = max(min(int(left ** (1 / (3 - done)) + 1e-9), shape[axis]), 1)
    return sides
