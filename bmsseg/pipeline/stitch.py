"""From the blocks' graphs to the regions of the whole image: a draft, and then the result."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.convergence import Convergence, combine
from bmsseg.base.errors import warn
from bmsseg.core.iterate import warn_if_cut_short
from bmsseg.features.colour import colour_span
from bmsseg.features.value_range import Surveyor
from bmsseg.pipeline.block import Draft, Summary
from bmsseg.pipeline.plan import Plan
from bmsseg.regions.graph import Graph
from bmsseg.regions.merging import (
    absorb_down_to,
    absorb_specks,
    count_specks,
    fuse_alike,
    fuse_leftovers,
    join,
)
from bmsseg.regions.palette import Palette
from bmsseg.regions.seams import (
    Stitched,
    across_seams,
    in_raster_order,
    node_offsets,
    side_by_side,
    split_by_block,
)
from bmsseg.regions.splitting import draft_limit

_PATCH_AREA = 4  # about, in hs along each axis
_COUNT_SLACK = 0.1


class DraftRegions(NamedTuple):
    regions: list[np.ndarray]  # for each block, the region of each of its nodes
    palette: Palette
    convergence: Convergence


def stitch_drafts(drafts: Sequence[Draft], plan: Plan) -> DraftRegions:
    """Rejoin patches across seams, absorb the specks that are left, and fuse like neighbours."""
    options, sizes = plan.options, [int(draft.graph.areas[1:].sum()) for draft in drafts]
    convergence = combine([draft.convergence for draft in drafts], sizes)
    if options.exact:
        warn_if_cut_short(convergence, options.max_iter)
    graph, regions, offsets = _one_graph(drafts, plan, None)
    if options.merge:
        limit = options.max_size and draft_limit(options.min_size, options.max_size)
        graph, numbers = fuse_alike(graph, limit)
        regions = numbers[regions]
    return DraftRegions(split_by_block(regions, offsets), graph.palette, convergence)


def stitch(summaries: Sequence[Summary], plan: Plan, survey: Surveyor) -> Stitched:
    """Rejoin the cleaned pieces, tidy away the crumbs, and number the regions in raster order."""
    options = plan.options
    graph, regions, offsets = _one_graph(summaries, plan, options.max_size)
    if options.merge:
        finest = graph.palette.finest_scale
        small = math.ceil(_PATCH_AREA * math.prod(finest * radius for radius in plan.radii))
        graph, numbers = fuse_leftovers(graph, small, options.max_size)
        regions = numbers[regions]
    if options.n_superpixels:
        graph, numbers = absorb_down_to(graph, options.n_superpixels, options.max_size)
        regions = numbers[regions]
    _warn_of_doubts(graph, plan, survey)
    return in_raster_order(regions, [part.firsts for part in summaries], offsets)


def _one_graph(
    parts: Sequence[Draft | Summary], plan: Plan, max_size: int | None
) -> tuple[Graph, np.ndarray, np.ndarray]:
    """Joined across seams and without specks; with each old node's number, and their offsets."""
    offsets = node_offsets([len(part.graph.areas) for part in parts])
    graph, regions = parts[0].graph, np.arange(offsets[-1] + 1, dtype=np.uint32)
    if len(parts) > 1:
        touching, joined = across_seams(plan.lattice, [part.faces for part in parts], offsets)
        graph = side_by_side([part.graph for part in parts], offsets, touching)
        if max_size is not None:  # slivers first, while there is room for them
            joined = joined[np.argsort(graph.areas[joined].min(1), stable=True)]
        graph, regions = join(graph, joined, max_size)
    if (graph.areas[1:] < plan.options.min_size).any():
        graph, numbers = absorb_specks(graph, plan.options.min_size, max_size)
        regions = numbers[regions]
    return graph, regions, offsets


def _warn_of_doubts(graph: Graph, plan: Plan, survey: Surveyor) -> None:
    if len(graph.areas) == 1:
        hint = "; in a mask, True means use the pixel" if plan.settings["mask"] else ""
        warn(f"every pixel is masked, so there are no regions{hint}")
        return
    if np.ptp(graph.palette.colours[1:], axis=0).max() < 1:
        span = colour_span(plan.values, plan.hr, survey)
        if 0 < span < 1:
            warn(
                f"the image's values span only {span:.2g} of hr, too little to separate anything: "
                "lower hr, or set value_range to 'data' (--value-range data) or to their range"
            )
    wanted, found = plan.options.n_superpixels, len(graph.areas) - 1
    if wanted and abs(found - wanted) > _COUNT_SLACK * wanted:
        remedy = (
            "lower hs or min_size" if found < wanted else "the mask or max_size keeps them apart"
        )
        warn(f"{wanted} superpixels were asked for, but there are {found}: {remedy}")
    if plan.options.max_size is not None:
        stuck = count_specks(graph, plan.options.min_size)
        if stuck:
            warn(
                f"{stuck} regions stay under min_size, as max_size leaves no neighbour room for "
                "them: raise max_size or lower min_size"
            )
