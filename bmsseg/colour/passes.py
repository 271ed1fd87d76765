"""The two passes over the blocks, to cluster and to clean, and the stitching that follows each."""

import math
from collections.abc import Callable, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from bmsseg.base.errors import spelled, warn
from bmsseg.base.geometry import Box, shape_of, shared, within
from bmsseg.colour.coordinates import colour_span
from bmsseg.colour.plan import ColourPlan
from bmsseg.colour.regions.cleaning import clean
from bmsseg.colour.regions.merging import (
    absorb_down_to,
    absorb_small,
    count_small,
    fuse_alike,
    fuse_leftovers,
    join,
)
from bmsseg.colour.regions.patches import cluster_patches, draft_limit, limited_pieces, pieces_of
from bmsseg.colour.seeds import Seeds, every_pixel, tile_seeds
from bmsseg.compiled.indexing import Lookup, look_up
from bmsseg.image.frame import Frame
from bmsseg.image.sampling import Surveyor
from bmsseg.labels.blocks import BlockLabels, FrameLabels
from bmsseg.labels.executor import LabelledBlock
from bmsseg.labels.graph import Graph, Palette, palette_of
from bmsseg.labels.grid import Block
from bmsseg.labels.pieces import first_pixels
from bmsseg.labels.seams import (
    BlockClusters,
    Faces,
    FrameClusters,
    across_seams,
    find_faces,
    in_raster_order,
    named_faces,
    node_offsets,
    split_by_block,
    stacked_nodes,
)
from bmsseg.meanshift.convergence import FIXED_POINT, Convergence, combine
from bmsseg.meanshift.grid import lay_grid
from bmsseg.meanshift.iterate import (
    MOST_WORK,
    Modes,
    TooMuchWork,
    Watch,
    blur,
    draft_schedule,
    exact_schedule,
    fast_schedule,
    warn_if_cut_short,
)
from bmsseg.meanshift.kernels import KERNELS
from bmsseg.meanshift.step import Cloud

# Regions under this size are absorbed within the halo, where neighbouring blocks see the same.
_LOCAL_MIN_SIZE = 64
_MOST_KEPT_VALUES = 2**23

_PATCH_AREA = 4  # about, in hs along each axis
_COUNT_SLACK = 0.1


class ClusteredBlock(NamedTuple):
    """What the whole frame needs to know of a block after the first pass."""

    graph: Graph
    faces: Faces
    convergence: Convergence


class CleanedBlock(NamedTuple):
    """And after the second."""

    graph: Graph
    faces: Faces
    firsts: np.ndarray  # each node's first pixel, as a flat index into the whole frame


class WindowColours:
    """Converts each block's colours, and keeps them for the second pass if they are few."""

    def __init__(self, plan: ColourPlan) -> None:
        size = prod(plan.layout.shape) * len(plan.layout.bands)
        self._plan, self._keeps = plan, plan.grid.n_blocks == 1 or size <= _MOST_KEPT_VALUES
        self._kept: dict[int, np.ndarray] = {}

    def of(self, block: Block, window: Frame) -> np.ndarray:
        if block.number in self._kept:
            return self._kept.pop(block.number)
        colours = self._plan.colours_of(window)
        if self._keeps:
            self._kept[block.number] = colours
        return colours


def cluster_block(
    plan: ColourPlan,
    converter: WindowColours,
    on_step: Callable[[int], None] | None,
    block: Block,
    window: Frame,
    _: None,
) -> LabelledBlock:
    """Cluster the window, absorb its small patches, and keep the patches that lie in the core."""
    asked, colours = plan.parameters, converter.of(block, window)
    seeds, scales = seeds_of(plan, block, window, colours, drafts=True)
    watch = Watch(trace=asked.trace, on_step=on_step)
    modes = cluster_seeds(plan, seeds, asked.max_iter, watch, drafts=True)
    clusters = seeds.clusters(modes.labels)
    ends = modes.centres[:, plan.layout.ndim :]

    centres = palette_of(np.concatenate([np.zeros((1, len(colours)), ends.dtype), ends]))
    if seeds.scales is not None:
        centres.scales[clusters.table[1:]] = seeds.scales  # one of its seeds' is close enough
    min_size = min(plan.min_size, _LOCAL_MIN_SIZE)
    patches = in_window = cluster_patches(look_up(*clusters), centres, colours, scales, min_size)
    if block.core != block.window:
        patches = in_window.within(block.core_in_window)[0]
    faces = find_faces(block, patches.lookup, in_window.lookup)
    summary = ClusteredBlock(patches.graph, faces, modes.convergence)
    return LabelledBlock(summary, patches.lookup, BlockClusters.of(block, clusters, ends))


def clean_block(
    plan: ColourPlan,
    converter: WindowColours,
    fringed: bool,
    block: Block,
    window: Frame,
    draft: FrameLabels,
) -> LabelledBlock:
    """Clean the draft regions in the window, and keep the pieces that lie in the core."""
    regions, labels, palette = draft_in(block, draft)
    labels = clean(labels, palette, converter.of(block, window), plan.radii, fringed)
    return cleaned_pieces(plan, block, labels, palette, regions)


def cleaned_pieces(
    plan: ColourPlan, block: Block, labels: np.ndarray, palette: Palette, regions: np.ndarray
) -> LabelledBlock:
    """`labels` cover the window, and are places in `palette` and in `regions`."""
    asked = plan.parameters
    if asked.max_size is None:
        pieces, origins = pieces_of(labels[block.core_in_window], palette)
    else:
        sizes = min(plan.min_size, _LOCAL_MIN_SIZE), asked.max_size
        pieces, origins = limited_pieces(labels, palette, block, *sizes)
    faces = named_faces(block, pieces.lookup, regions[origins])
    count = len(pieces.graph.areas)
    firsts = first_pixels(pieces.runs, pieces.nodes, count, block.core, plan.layout.shape)
    return LabelledBlock(CleanedBlock(pieces.graph, faces, firsts), pieces.lookup)


def seeds_of(
    plan: ColourPlan, block: Block, window: Frame, colours: np.ndarray, *, drafts: bool
) -> tuple[Seeds, np.ndarray | None]:
    """The points of a window, and each pixel's factor on the bandwidths.

    `drafts` of regions take coarser seeds and steps than the filter, whose result shows as it is.
    """
    scales = plan.scales_of(colours, window.scales)
    if plan.parameters.exact:
        return every_pixel(colours, plan.radii, window.weights, scales), scales
    origin = [side.start for side in block.window]
    return tile_seeds(colours, plan.radii, window.weights, scales, origin, drafts=drafts), scales


def cluster_seeds(
    plan: ColourPlan, seeds: Seeds, max_iter: int | None, watch: Watch, *, drafts: bool
) -> Modes:
    asked, cloud = plan.parameters, Cloud(*seeds[:3])
    if not len(cloud.points):
        report = Convergence(steps=0, reason=FIXED_POINT, settled=1.0)
        return Modes(np.empty(0, np.uint32), cloud.points, None, report)
    kernel, ndim = KERNELS[asked.kernel], plan.layout.ndim
    if asked.exact:
        schedule = exact_schedule(kernel, max_iter, cloud.points)
    else:
        schedule = (draft_schedule if drafts else fast_schedule)(kernel, max_iter)
    extent = np.array(seeds.owners.shape[-ndim:]) / plan.radii
    grid = lay_grid(np.zeros(ndim), extent, range(ndim), schedule.reach * cloud.largest_scale)
    try:
        return blur(cloud, grid, schedule, watch, MOST_WORK // 4)
    except TooMuchWork as error:
        remedy = f"leave out {spelled('exact')}" if asked.exact else f"raise {spelled('hr')}"
        remedy += ", or use a truncated kernel" if kernel.collapses else ""
        raise ValueError(f"{error}: lower {spelled('hs')}, or {remedy}") from None


def draft_in(block: Block, draft: FrameLabels) -> tuple[np.ndarray, np.ndarray, Palette]:
    """The regions in a block's window, each pixel's place among them, and their colours."""
    around = draft.under(block.window).blocks.items()
    parts = [part if n == block.number else _within(part, block.window) for n, part in around]
    listed = np.concatenate([part.table for part in parts])
    regions, firsts, places = np.unique(listed, return_index=True, return_inverse=True)
    palettes = zip(*(part.colours for part in parts), strict=True)
    labels, places = np.empty(shape_of(block.window), np.uint32), places.astype(np.uint32)
    for part in parts:
        table, raster = part.nodes_in(part.box)
        labels[within(part.box, block.window)] = look_up(look_up(places, table), raster)
        places = places[len(part.table) :]
    return regions, labels, Palette(*map(np.concatenate, palettes)).take(firsts)


def _within(part: BlockLabels, window: Box) -> BlockLabels:
    """A neighbour reaches into the halo with few of its nodes."""
    nodes = look_up(*part.nodes_in(window))
    kept = np.flatnonzero(np.bincount(nodes.ravel()))
    numbers = np.zeros(len(part.table), np.uint32)
    numbers[kept] = np.arange(len(kept))
    return BlockLabels(
        shared(window, part.box), Lookup(numbers, nodes), part.table[kept], part.colours.take(kept)
    )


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
        graph, numbers = fuse_alike(graph, patch_area(plan, graph), limit)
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
        graph, numbers = fuse_leftovers(graph, patch_area(plan, graph), asked.max_size)
        regions = numbers[regions]
    if asked.n_superpixels:
        graph, numbers = absorb_down_to(graph, asked.n_superpixels, asked.max_size)
        regions = numbers[regions]
    _warn_if_unexpected(graph, plan, survey)
    tables = in_raster_order(regions, [part.firsts for part in parts], offsets)
    labels = FrameLabels.of(plan.grid, [block.nodes for block in blocks], tables)
    return labels, int(graph.areas[1:].sum())


def patch_area(plan: ColourPlan, graph: Graph) -> int:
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
    expected = plan.may_be_blank or (plan.parameters.merge and len(graph.edges))
    if not expected and np.ptp(graph.palette.colours[1:], axis=0).max() < 1:
        span = colour_span(plan.values, plan.hr, survey)
        if 0 < span < 1:
            warn(
                f"the image's values span only {span:.2g} of {spelled('hr')}, too little to "
                f"separate anything: lower it, or set {spelled('value_range', 'data')} or a range"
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
