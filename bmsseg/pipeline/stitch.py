"""From the blocks' graphs to the regions of the whole image."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.convergence import Convergence, combine
from bmsseg.core.iterate import warn_if_cut_short
from bmsseg.errors import warn
from bmsseg.features.colour import colour_span
from bmsseg.features.value_range import Surveyor
from bmsseg.pipeline.block import Summary
from bmsseg.pipeline.plan import Plan
from bmsseg.regions.graph import Graph
from bmsseg.regions.merging import absorb_specks, count_specks, fuse_alike, join
from bmsseg.regions.seams import across_seams, node_offsets, side_by_side, split_by_block


class Stitched(NamedTuple):
    labels: list[np.ndarray]  # for each block, the final label of each of its nodes
    n_regions: int
    convergence: Convergence


def stitch(summaries: Sequence[Summary], plan: Plan, survey: Surveyor) -> Stitched:
    """Rejoin patches across seams, absorb the specks that are left, and fuse like neighbours."""
    options = plan.options
    graphs, firsts, faces, reports = zip(*summaries, strict=True)
    offsets = node_offsets([len(graph.areas) for graph in graphs])
    touching, joined = across_seams(plan.lattice, faces, offsets)
    graph = side_by_side(graphs, offsets, touching)
    regions = np.arange(len(graph.areas), dtype=np.uint32)
    if len(joined):
        if options.max_size is not None:  # slivers first, while there is room for them
            joined = joined[np.argsort(graph.areas[joined].min(1), stable=True)]
        graph, regions = join(graph, joined, options.max_size)
    if (graph.areas[1:] < options.min_size).any():
        graph, numbers = absorb_specks(graph, options.min_size, options.max_size)
        regions = numbers[regions]
    if options.merge:
        graph, numbers = fuse_alike(graph, options.max_size)
        regions = numbers[regions]

    region_firsts = np.full(len(graph.areas), np.iinfo(np.int64).max)
    np.minimum.at(region_firsts, regions[1:], np.concatenate([part[1:] for part in firsts]))
    labels = np.zeros(len(graph.areas), np.int32)
    labels[1 + np.argsort(region_firsts[1:])] = np.arange(1, len(labels))

    convergence = combine(reports, [int(graph.areas[1:].sum()) for graph in graphs])
    if options.exact:
        warn_if_cut_short(convergence, options.max_iter)
    _warn_of_doubts(graph, plan, survey)
    return Stitched(split_by_block(labels[regions], offsets), len(labels) - 1, convergence)


def _warn_of_doubts(graph: Graph, plan: Plan, survey: Surveyor) -> None:
    if len(graph.areas) == 1:
        hint = "; in a mask, True means use the pixel" if plan.settings["mask"] else ""
        warn(f"every pixel is masked, so there are no regions{hint}")
        return
    if np.ptp(graph.colours[1:], axis=0).max() < 1:
        span = colour_span(plan.values, plan.hr, survey)
        if 0 < span < 1:
            warn(
                f"the image's values span only {span:.2g} of hr, too little to separate anything: "
                "lower hr, or set value_range to 'data' (--value-range data) or to their range"
            )
    if plan.options.max_size is not None:
        stuck = count_specks(graph, plan.options.min_size)
        if stuck:
            warn(
                f"{stuck} regions stay under min_size, as max_size leaves no neighbour room for "
                "them: raise max_size or lower min_size"
            )
