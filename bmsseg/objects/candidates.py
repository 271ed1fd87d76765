"""The connected pieces of a block's clusters, each of which may be an object or a part of one."""

from typing import NamedTuple

import numpy as np

from bmsseg.base.lattice import Block
from bmsseg.networks.votes import Votes
from bmsseg.objects.gathering import Gathered
from bmsseg.regions.pieces import find_pieces, find_runs, first_pixels
from bmsseg.regions.seams import Faces, Lookup, named_faces

# The columns of traits: what the votes of a piece's whole cluster say, on average.
CENTRE, RADIUS, CONFIDENCE = slice(0, 2), 2, 3


class Candidates(NamedTuple):
    """Node 0 is the background."""

    areas: np.ndarray
    traits: np.ndarray
    firsts: np.ndarray  # each node's first pixel, as a flat index into the whole image
    edges: np.ndarray
    faces: Faces


def candidates_in(
    clusters: np.ndarray, votes: Votes, gathered: Gathered, block: Block, shape: tuple[int, ...]
) -> tuple[Candidates, Lookup]:
    """`clusters` covers the block's core, and counts from 1. `shape` is the whole image's."""
    traits = np.zeros((len(gathered.centres) + 1, 4))
    traits[1:, CENTRE] = gathered.centres + [side.start for side in block.window[1:]]
    sizes = np.bincount(gathered.clusters)
    for column, values in ((RADIUS, votes.radii), (CONFIDENCE, votes.confidence)):
        traits[1:, column] = np.bincount(gathered.clusters, values) / sizes
    runs = find_runs(clusters)
    pieces = find_pieces(runs)
    origins = np.zeros(len(pieces.areas), np.uint32)
    origins[pieces.of_runs] = runs.values
    nodes = Lookup(pieces.of_runs, runs.raster)
    firsts = first_pixels(runs, pieces.of_runs, len(origins), block.core, shape)
    faces = named_faces(block, nodes, np.zeros_like(origins))  # no name holds beyond the block
    return Candidates(pieces.areas, traits[origins], firsts, pieces.edges, faces), nodes
