"""The connected pieces of the clusters are candidates. The convincing ones become objects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.convergence import Convergence
from bmsseg.blocks.grid import Block, BlockGrid
from bmsseg.blocks.seams import (
    Faces,
    across_seams,
    in_raster_order,
    named_faces,
    node_offsets,
    stacked_nodes,
)
from bmsseg.compiled.lookup import Lookup
from bmsseg.compiled.sets import components
from bmsseg.core.iterate import Modes
from bmsseg.objects.votes import Votes
from bmsseg.regions.pieces import find_pieces, find_runs, first_pixels

# The columns of traits: what the votes of a piece's whole cluster say, on average.
CENTRE, RADIUS, CONFIDENCE = slice(0, 2), 2, 3
_SAME_CENTRE, _WITHIN_OBJECT = 0.5, 1.0  # radii
_LEAST_AREA = 0.55  # of the disc whose radius was voted for
_LEAST_CONFIDENCE = 0.78


class Candidates(NamedTuple):
    """Node 0 is the background."""

    areas: np.ndarray
    traits: np.ndarray
    firsts: np.ndarray  # each node's first pixel, as a flat index into the whole image
    edges: np.ndarray
    faces: Faces
    convergence: Convergence


def candidates_in(
    clusters: np.ndarray, votes: Votes, modes: Modes, block: Block, shape: tuple[int, ...]
) -> tuple[Candidates, Lookup]:
    """`clusters` covers the block's core, and counts from 1. `shape` is the whole image's."""
    traits = np.zeros((len(modes.centres) + 1, 4))
    traits[1:, CENTRE] = modes.centres + [side.start for side in block.window[1:]]
    sizes = np.bincount(modes.labels)
    for column, values in ((RADIUS, votes.radii), (CONFIDENCE, votes.confidence)):
        traits[1:, column] = np.bincount(modes.labels, values) / sizes
    runs = find_runs(clusters)
    pieces = find_pieces(runs)
    origins = np.zeros(len(pieces.areas), np.uint32)
    origins[pieces.of_runs] = runs.values
    nodes = Lookup(pieces.of_runs, runs.raster)
    firsts = first_pixels(runs, pieces.of_runs, len(origins), block.core, shape)
    faces = named_faces(block, nodes, np.zeros_like(origins))  # no name holds beyond the block
    parts = pieces.areas, traits[origins], firsts, pieces.edges, faces, modes.convergence
    return Candidates(*parts), nodes


def choose_objects(parts: Sequence[Candidates], grid: BlockGrid, min_size: int) -> list[np.ndarray]:
    """For each block, the label of each of its candidates."""
    offsets = node_offsets([len(part.areas) for part in parts])
    touching, _ = across_seams(grid, [part.faces for part in parts], offsets)
    edges = [part.edges + offset for part, offset in zip(parts, offsets, strict=False)]
    pairs = np.concatenate([*edges, touching])
    areas = stacked_nodes([part.areas for part in parts])
    traits = stacked_nodes([part.traits for part in parts])

    wholes, _ = components(len(areas), pairs[_radii_apart(traits, pairs) < _SAME_CENTRE])
    sums = np.transpose([np.bincount(wholes, areas * column) for column in traits.T])
    areas = np.bincount(wholes, areas)
    traits = sums / np.maximum(areas, 1)[:, None]
    kept = areas >= np.maximum(_LEAST_AREA * np.pi * traits[:, RADIUS] ** 2, min_size)
    kept &= traits[:, CONFIDENCE] >= _LEAST_CONFIDENCE
    objects = (np.cumsum(kept) * kept)[_owners(kept, traits, wholes[pairs])][wholes]
    return in_raster_order(objects, [part.firsts for part in parts], offsets)


def _radii_apart(traits: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    first, second = traits[pairs[:, 0]], traits[pairs[:, 1]]
    distances = np.hypot(*(first[:, CENTRE] - second[:, CENTRE]).T)
    return distances / np.maximum(first[:, RADIUS], second[:, RADIUS])


def _owners(kept: np.ndarray, traits: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """A rejected piece joins the nearest object that it touches, if it voted for a place in it."""
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    pairs = pairs[~kept[pairs[:, 0]] & kept[pairs[:, 1]]]
    apart = _radii_apart(traits, pairs)
    pairs = pairs[np.argsort(apart, stable=True)[: np.count_nonzero(apart < _WITHIN_OBJECT)]]
    rejected, nearest = np.unique(pairs[:, 0], return_index=True)
    owners = np.arange(len(kept))
    owners[rejected] = pairs[nearest, 1]
    return owners
