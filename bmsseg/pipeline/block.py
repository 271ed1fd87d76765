"""The two passes over a block: one drafts its patches, and one cleans the regions they formed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.boxes import Box, shape_of, shared, within
from bmsseg.base.convergence import FIXED_POINT, Convergence
from bmsseg.base.lattice import Block
from bmsseg.compiled.lookup import look_up
from bmsseg.core.cloud import Cloud
from bmsseg.core.grid import lay_grid
from bmsseg.core.iterate import MOST_WORK, Outcome, TooMuchWork, blur
from bmsseg.core.kernels import KERNELS
from bmsseg.core.schedule import Watch, exact_schedule, fast_schedule
from bmsseg.features.colour import colours_of
from bmsseg.features.density import adaptive_scales
from bmsseg.features.seeds import Seeds, every_pixel, tile_seeds
from bmsseg.features.stack import Stack
from bmsseg.pipeline.plan import Plan
from bmsseg.regions.cleaning import clean
from bmsseg.regions.graph import Graph
from bmsseg.regions.palette import Palette, palette_of
from bmsseg.regions.patches import cluster_patches, limited_pieces, pieces_of
from bmsseg.regions.pieces import first_pixels
from bmsseg.regions.seams import Faces, Lookup, find_faces, named_faces

# Specks up to this size are absorbed within the halo, where neighbouring blocks see the same.
_LOCAL_SPECK = 64

# Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise every call
# would fault its working memory in again, which can take a fifth of the time.
np.empty(30 * 2**20, np.uint8)


class Draft(NamedTuple):
    """What the rest of the image needs to know of a block after the first pass."""

    graph: Graph
    faces: Faces
    convergence: Convergence


class Summary(NamedTuple):
    """And after the second."""

    graph: Graph
    faces: Faces
    firsts: np.ndarray  # each node's first pixel, as a flat index into the whole image


class RawClusters(NamedTuple):
    """A block's clusters, before any post-processing."""

    numbers: Lookup  # from 1, over the core
    centres: np.ndarray  # the colour at which cluster k ended, in row k − 1
    faces: Faces


class Drafted(NamedTuple):
    """The whole image's draft regions, within one block."""

    box: Box  # the block's core, or as much of it as is needed
    nodes: Lookup  # over that box
    regions: np.ndarray  # of each node
    palette: Palette  # of each node's region


def window_colours(window: Stack, plan: Plan) -> np.ndarray:
    dtype = np.float64 if plan.options.exact else np.float32
    return colours_of(window, plan.values, plan.hr, dtype)


def draft_block(
    window: Stack,
    colours: np.ndarray,
    block: Block,
    plan: Plan,
    on_step: Callable[[int], None] | None = None,
) -> tuple[Draft, Lookup, RawClusters]:
    """Cluster the block's window, absorb its specks, and keep the patches that lie in the core."""
    options, core = plan.options, block.core_in_window
    scales = adaptive_scales(colours, plan.radii) if options.adaptive else window.scales
    if options.exact:
        seeds = every_pixel(colours, plan.radii, window.weights, scales)
    else:
        origin = [side.start for side in block.window]
        seeds = tile_seeds(colours, plan.radii, window.weights, scales, origin)
    outcome = _cluster(seeds, plan, Watch(trace=options.trace, on_step=on_step))
    clusters = Lookup(np.concatenate([np.zeros(1, np.uint32), outcome.labels + 1]), seeds.owners)
    in_core = Lookup(clusters.table, np.ascontiguousarray(seeds.owners[core]))
    ends = outcome.centres[:, plan.layout.ndim :]
    raw = RawClusters(in_core, ends, find_faces(block, in_core, clusters))

    centres = palette_of(np.concatenate([np.zeros((1, len(colours)), ends.dtype), ends]))
    if seeds.scales is not None:
        centres.scales[clusters.table[1:]] = seeds.scales  # one of its seeds' is close enough
    min_size = min(options.min_size, _LOCAL_SPECK)
    patches = in_window = cluster_patches(look_up(*clusters), centres, colours, scales, min_size)
    if block.core != block.window:
        patches, _ = in_window.within(core)
    faces = find_faces(block, patches.lookup, in_window.lookup)
    return Draft(patches.graph, faces, outcome.convergence), patches.lookup, raw


def clean_block(
    colours: np.ndarray, around: Sequence[Drafted], block: Block, plan: Plan
) -> tuple[Summary, Lookup]:
    """Clean the block's window, which `around` covers, and keep the pieces that lie in the core."""
    regions, labels, palette = _draft_in(block, around)
    labels, options = clean(labels, palette, colours, plan.radii), plan.options
    if options.max_size is None:
        pieces, origins = pieces_of(labels[block.core_in_window], palette)
    else:
        sizes = min(options.min_size, _LOCAL_SPECK), options.max_size
        pieces, origins = limited_pieces(labels, palette, block, *sizes)
    faces = named_faces(block, pieces.lookup, regions[origins])
    count = len(pieces.graph.areas)
    firsts = first_pixels(pieces.runs, pieces.nodes, count, block.core, plan.layout.shape)
    return Summary(pieces.graph, faces, firsts), pieces.lookup


def _cluster(seeds: Seeds, plan: Plan, watch: Watch) -> Outcome:
    options, cloud = plan.options, Cloud(*seeds[:3])
    if not len(cloud.points):
        report = Convergence(steps=0, reason=FIXED_POINT, settled=1.0)
        return Outcome(np.empty(0, np.uint32), cloud.points, None, report)
    kernel, ndim = KERNELS[options.kernel], plan.layout.ndim
    if options.exact:
        schedule = exact_schedule(kernel, options.max_iter, cloud.points)
    else:
        schedule = fast_schedule(kernel, options.max_iter)
    extent = np.array(seeds.owners.shape[-ndim:]) / plan.radii
    grid = lay_grid(np.zeros(ndim), extent, range(ndim), schedule.reach * cloud.largest_scale)
    workers = options.workers if options.exact else 1
    try:
        return blur(cloud, grid, schedule, watch, workers, MOST_WORK // 4)
    except TooMuchWork as error:
        remedy = "leave out exact" if options.exact else "raise hr"
        remedy += ", or use a truncated kernel" if kernel.collapses else ""
        raise ValueError(f"{error}: lower hs, or {remedy}") from None


def _draft_in(block: Block, around: Sequence[Drafted]) -> tuple[np.ndarray, np.ndarray, Palette]:
    """The regions in a block's window, each pixel's place among them, and their colours."""
    parts = [part if part.box == block.core else _within(part, block.window) for part in around]
    listed = np.concatenate([part.regions for part in parts])
    regions, firsts, places = np.unique(listed, return_index=True, return_inverse=True)
    palettes = zip(*(part.palette for part in parts), strict=True)
    labels, places = np.empty(shape_of(block.window), np.uint32), places.astype(np.uint32)
    for box, nodes, of_nodes, _ in parts:
        labels[within(box, block.window)] = look_up(look_up(places, nodes.table), nodes.raster)
        places = places[len(of_nodes) :]
    return regions, labels, Palette(*map(np.concatenate, palettes)).take(firsts)


def _within(part: Drafted, window: Box) -> Drafted:
    """A neighbour reaches into the halo with few of its nodes."""
    box = shared(window, part.box)
    nodes = look_up(part.nodes.table, part.nodes.raster[within(box, part.box)])
    kept = np.flatnonzero(np.bincount(nodes.ravel()))
    numbers = np.zeros(len(part.regions), np.uint32)
    numbers[kept] = np.arange(len(kept))
    return Drafted(box, Lookup(numbers, nodes), part.regions[kept], part.palette.take(kept))
