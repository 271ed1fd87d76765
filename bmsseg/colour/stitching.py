"""From the blocks' graphs to the regions of the whole image: a draft, and then the result."""

import math
from collections.abc import Sequence

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.base.spelling import spelled
from bmsseg.colour.coordinates import colour_span
from bmsseg.colour.passes import CleanedBlock, ClusteredBlock
from bmsseg.colour.plan import ColourPlan
from bmsseg.colour.regions.merging import (
    absorb_down_to,
    absorb_small,
    count_small,
    fuse_alike,
    fuse_leftovers,
    join,
)
from bmsseg.colour.regions.patches import draft_limit
from bmsseg.image.sampling import Surveyor
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import LabelledBlock
from bmsseg.labels.graph import Graph, Palette
from bmsseg.labels.seams import (
    FrameClusters,
    across_seams,
    in_raster_order,
    node_offsets,
    split_by_block,
    stacked_nodes,
)
from bmsseg.meanshift.convergence import Convergence, combine
from bmsseg.meanshift.iterate import warn_if_cut_short

_PATCH_AREA = 4  # about, in hs along each axis
_LEAST_TELLING_PATCH = 256  # pixels; smaller ones differ by the blur of any edge nearby
_COUNT_SLACK = 0.1


def stitch_patches(
    plan: ColourPlan, blocks: Sequence[LabelledBlock]
) -> tuple[FrameLabels, Convergence, FrameClusters | None]:
    """The draft: join patches across seams, absorb the small ones, and fuse like neighbours."""
    parts, nodes, clusters = zip(*blocks, strict=True)
    asked, sizes = plan.parameters, [int(part.graph.areas[1:].sum()) for part in parts]
    convergence = combine([part.convergence for part in parts], sizes)
    if asked.exact:
        warn_if_cut_short(convergence, asked.max_iter)
    graph, regions, offsets = _one_graph(parts, plan, None)
    if asked.merge:
        limit = asked.max_size and draft_limit(plan.min_size, asked.max_size)
        patch_area = max(_patch_area(plan, graph), _LEAST_TELLING_PATCH)
        graph, numbers = fuse_alike(graph, patch_area, limit)
        regions = numbers[regions]
    draft = FrameLabels.of(plan.grid, nodes, split_by_block(regions, offsets))
    kept = FrameClusters(plan.grid, clusters) if all(clusters) else None
    return draft.with_colours(graph.palette.take), convergence, kept


def stitch_copy(plan: ColourPlan, blocks: Sequence[LabelledBlock]) -> tuple[FrameLabels, Palette]:
    """The cleaned regions of a shrunken copy, which are the draft for the full size."""
    graph, regions, offsets = _one_graph([block.summary for block in blocks], plan, None)
    nodes = [block.nodes for block in blocks]
    return FrameLabels.of(plan.grid, nodes, split_by_block(regions, offsets)), graph.palette


def stitch_regions(
    plan: ColourPlan, blocks: Sequence[LabelledBlock], survey: Surveyor
) -> tuple[FrameLabels, int]:
    """Join the cleaned pieces and absorb the small ones. It also gives their total area."""
    asked, parts = plan.parameters, [block.summary for block in blocks]
    graph, regions, offsets = _one_graph(parts, plan, asked.max_size)
    if asked.merge:
        graph, numbers = fuse_leftovers(graph, _patch_area(plan, graph), asked.max_size)
        regions = numbers[regions]
    if asked.n_superpixels:
        graph, numbers = absorb_down_to(graph, asked.n_superpixels, asked.max_size)
        regions = numbers[regions]
    _warn_if_unexpected(graph, plan, survey)
    tables = in_raster_order(regions, [part.firsts for part in parts], offsets)
    labels = FrameLabels.of(plan.grid, [block.nodes for block in blocks], tables)
    return labels, int(graph.areas[1:].sum())


def _patch_area(plan: ColourPlan, graph: Graph) -> int:
    finest = graph.palette.finest_scale
    return math.ceil(_PATCH_AREA * math.prod(finest * radius for radius in plan.radii))


def _one_graph(
    parts: Sequence[ClusteredBlock | CleanedBlock], plan: ColourPlan, max_size: int | None
) -> tuple[Graph, np.ndarray, np.ndarray]:
    """Joined across seams, without small regions; each old node's number; and their offsets."""
    offsets = node_offsets([len(part.graph.areas) for part in parts])
    graph, regions = parts[0].graph, np.arange(offsets[-1] + 1, dtype=np.uint32)
    if len(parts) > 1:
        touching, joined = across_seams(plan.grid, [part.faces for part in parts], offsets)
        graph = _side_by_side([part.graph for part in parts], offsets, touching)
        if max_size is not None:  # slivers first, while max_size still allows it
            joined = joined[np.argsort(graph.areas[joined].min(1), stable=True)]
        graph, regions = join(graph, joined, max_size)
    if (graph.areas[1:] < plan.min_size).any():
        graph, numbers = absorb_small(graph, plan.min_size, max_size)
        regions = numbers[regions]
    return graph, regions, offsets


def _side_by_side(graphs: Sequence[Graph], offsets: np.ndarray, touching: np.ndarray) -> Graph:
    """One graph of all blocks' nodes."""
    areas, palettes, edges = zip(*graphs, strict=True)
    shifted = [part + offset for part, offset in zip(edges, offsets, strict=False)]
    palette = Palette(*map(stacked_nodes, zip(*palettes, strict=True)))
    return Graph(stacked_nodes(areas), palette, np.concatenate([*shifted, touching]))


def _warn_if_unexpected(graph: Graph, plan: ColourPlan, survey: Surveyor) -> None:
    if len(graph.areas) == 1:
        hint = "; in a mask, True means use the pixel" if plan.settings["mask"] else ""
        warn(f"every pixel is masked, so there are no regions{hint}")
        return
    separated = plan.parameters.merge and len(graph.edges)
    if not separated and np.ptp(graph.palette.colours[1:], axis=0).max() < 1:
        span = colour_span(plan.values, plan.hr, survey)
        if 0 < span < 1:
            warn(
                f"the image's values span only {span:.2g} of hr, too little to separate anything: "
                f"lower {spelled('hr')}, or set {spelled('value_range', 'data')} or their range"
            )
    wanted, found = plan.parameters.n_superpixels, len(graph.areas) - 1
    if wanted and abs(found - wanted) > _COUNT_SLACK * wanted:
        remedy = f"the mask or {spelled('max_size')} keeps them apart"
        if found < wanted:
            remedy = f"lower {spelled('hs')} or {spelled('min_size')}"
        warn(f"{wanted} superpixels were asked for, but there are {found}: {remedy}")
    if plan.parameters.max_size and (stuck := count_small(graph, plan.min_size)):
        least, most = spelled("min_size"), spelled("max_size")
        warn(
            f"{stuck} regions stay under {least}, as joining any neighbour would pass {most}: "
            f"raise {most} or lower {least}"
        )
