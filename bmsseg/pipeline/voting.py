"""The stages that find objects with a model: for one block, and then for the whole frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.convergence import Convergence, combine
from bmsseg.base.lattice import Block
from bmsseg.features.stack import Stack
from bmsseg.objects.candidates import Candidates, candidates_in
from bmsseg.objects.choosing import choose_objects
from bmsseg.objects.gathering import gather
from bmsseg.pipeline.block import RawClusters
from bmsseg.pipeline.plan import Plan
from bmsseg.regions.seams import Lookup, Stitched, find_faces


class Voted(NamedTuple):
    """What the whole frame needs to know of a block."""

    candidates: Candidates
    convergence: Convergence


def vote_block(
    window: Stack, block: Block, plan: Plan, workers: int | None = 1
) -> tuple[Voted, Lookup, RawClusters]:
    assert plan.voter
    mask = None if window.mask is None else window.mask[0]
    votes = plan.voter.votes(window.chosen_bands()[0], mask, workers)
    gathered = gather(votes, cell=max(1 / plan.voter.zoom, 1))
    numbers = np.arange(len(gathered.centres) + 1, dtype=np.uint32)
    clusters = Lookup(numbers, np.zeros(window.pixels.shape[:3], np.uint32))
    clusters.raster.ravel()[votes.voters] = gathered.clusters + 1
    in_core = Lookup(numbers, np.ascontiguousarray(clusters.raster[block.core_in_window]))
    candidates, nodes = candidates_in(in_core.raster, votes, gathered, block, plan.layout.shape)
    raw = RawClusters(in_core, gathered.centres, find_faces(block, in_core, clusters))
    return Voted(candidates, gathered.convergence), nodes, raw


def stitch_objects(blocks: Sequence[Voted], plan: Plan) -> tuple[Stitched, Convergence]:
    parts, reports = zip(*blocks, strict=True)
    convergence = combine(reports, [int(part.areas[1:].sum()) for part in parts])
    return choose_objects(parts, plan.lattice, plan.options.min_size), convergence
