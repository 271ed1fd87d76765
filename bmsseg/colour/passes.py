"""The two passes over a block: one clusters its pixels, and one cleans the regions they formed."""

from collections.abc import Callable
from math import prod
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box, shape_of, shared, within
from bmsseg.base.spelling import spelled
from bmsseg.colour.bandwidths import adaptive_scales
from bmsseg.colour.plan import ColourPlan
from bmsseg.colour.regions.cleaning import clean
from bmsseg.colour.regions.patches import cluster_patches, limited_pieces, pieces_of
from bmsseg.colour.seeds import JITTER, Seeds, every_pixel, tile_seeds
from bmsseg.compiled.indexing import Lookup, look_up
from bmsseg.image.frame import Frame
from bmsseg.labels.blocks import BlockLabels, FrameLabels
from bmsseg.labels.executor import LabelledBlock
from bmsseg.labels.graph import Graph, Palette, palette_of
from bmsseg.labels.grid import Block
from bmsseg.labels.pieces import first_pixels
from bmsseg.labels.seams import BlockClusters, Faces, find_faces, named_faces
from bmsseg.meanshift.convergence import FIXED_POINT, Convergence
from bmsseg.meanshift.grid import lay_grid
from bmsseg.meanshift.iterate import (
    MOST_WORK,
    Modes,
    TooMuchWork,
    Watch,
    blur,
    exact_schedule,
    fast_schedule,
)
from bmsseg.meanshift.kernels import KERNELS
from bmsseg.meanshift.step import Cloud

# Regions under this size are absorbed within the halo, where neighbouring blocks see the same.
_LOCAL_MIN_SIZE = 64
_MOST_KEPT_VALUES = 2**23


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
    seeds, scales = seeds_of(plan, block, window, colours)
    modes = cluster_seeds(plan, seeds, asked.max_iter, Watch(trace=asked.trace, on_step=on_step))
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
    plan: ColourPlan, converter: WindowColours, block: Block, window: Frame, draft: FrameLabels
) -> LabelledBlock:
    """Clean the draft regions in the window, and keep the pieces that lie in the core."""
    regions, labels, palette = draft_in(block, draft)
    labels = clean(labels, palette, converter.of(block, window), plan.radii)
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
    plan: ColourPlan, block: Block, window: Frame, colours: np.ndarray, jitter: float = JITTER
) -> tuple[Seeds, np.ndarray | None]:
    """The points of a window, and each pixel's factor on the bandwidths."""
    scales = adaptive_scales(colours, plan.radii) if plan.parameters.adaptive else window.scales
    if plan.parameters.exact:
        return every_pixel(colours, plan.radii, window.weights, scales), scales
    origin = [side.start for side in block.window]
    return tile_seeds(colours, plan.radii, window.weights, scales, origin, jitter), scales


def cluster_seeds(plan: ColourPlan, seeds: Seeds, max_iter: int | None, watch: Watch) -> Modes:
    asked, cloud = plan.parameters, Cloud(*seeds[:3])
    if not len(cloud.points):
        report = Convergence(steps=0, reason=FIXED_POINT, settled=1.0)
        return Modes(np.empty(0, np.uint32), cloud.points, None, report)
    kernel, ndim = KERNELS[asked.kernel], plan.layout.ndim
    if asked.exact:
        schedule = exact_schedule(kernel, max_iter, cloud.points)
    else:
        schedule = fast_schedule(kernel, max_iter)
    extent = np.array(seeds.owners.shape[-ndim:]) / plan.radii
    grid = lay_grid(np.zeros(ndim), extent, range(ndim), schedule.reach * cloud.largest_scale)
    workers = asked.workers if asked.exact else 1
    try:
        return blur(cloud, grid, schedule, watch, workers, MOST_WORK // 4)
    except TooMuchWork as error:
        remedy = f"leave out {spelled('exact')}" if asked.exact else f"raise {spelled('hr')}"
        remedy += ", or use a truncated kernel" if kernel.collapses else ""
        raise ValueError(f"{error}: lower hs, or {remedy}") from None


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
