"""All that is done to one block, from its pixels to its graph of regions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmsseg.convergence import FIXED_POINT, Convergence
from bmsseg.core.cloud import Cloud
from bmsseg.core.grid import lay_grid
from bmsseg.core.iterate import MOST_WORK, Outcome, TooMuchWork, blur
from bmsseg.core.kernels import KERNELS
from bmsseg.core.schedule import Watch, exact_schedule, fast_schedule
from bmsseg.features.colour import colours_of
from bmsseg.features.density import adaptive_scales
from bmsseg.features.scene import Scene
from bmsseg.features.seeds import Seeds, every_pixel, tile_seeds
from bmsseg.lattice import Block
from bmsseg.pipeline.plan import Plan
from bmsseg.regions.graph import Graph
from bmsseg.regions.patches import Patches, crop, find_patches
from bmsseg.regions.pieces import Runs, first_runs
from bmsseg.regions.seams import Faces, Lookup, find_faces

# Specks up to this size are absorbed within the halo, where neighbouring blocks see the same.
_LOCAL_SPECK = 64

# Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise every call
# would fault its working memory in again, which can take a fifth of the time.
np.empty(30 * 2**20, np.uint8)


class Summary(NamedTuple):
    """What the rest of the image needs to know of a block."""

    graph: Graph
    firsts: np.ndarray  # each node's first pixel, as a flat index into the whole image
    faces: Faces
    convergence: Convergence


class RawClusters(NamedTuple):
    """A block's clusters, before any post-processing."""

    numbers: Lookup  # from 1, over the core
    centres: np.ndarray  # the colour at which cluster k ended, in row k − 1
    faces: Faces


class Detail(NamedTuple):
    """A block's own pixels: `nodes[runs]` covers its core."""

    runs: np.ndarray
    nodes: np.ndarray
    clusters: RawClusters


def segment_block(
    window: Scene, block: Block, plan: Plan, on_step: Callable[[int], None] | None = None
) -> tuple[Summary, Detail]:
    """Cluster the block's window, absorb its specks, and keep what lies in the core."""
    options = plan.options
    colours = colours_of(window, plan.values, plan.hr, np.float64 if options.exact else np.float32)
    scales = adaptive_scales(colours, plan.radii) if options.adaptive else window.scales
    if options.exact:
        seeds = every_pixel(colours, plan.radii, window.weights, scales)
    else:
        origin = [side.start for side in block.window]
        seeds = tile_seeds(colours, plan.radii, window.weights, scales, origin)
    outcome = _cluster(seeds, plan, Watch(trace=options.trace, on_step=on_step))
    clusters = Lookup(np.concatenate([np.zeros(1, np.uint32), outcome.labels + 1]), seeds.owners)
    sizes = min(options.min_size, _LOCAL_SPECK), options.max_size
    in_window = find_patches(clusters, colours, scales, block.window, *sizes)
    patches = in_window if block.core == block.window else crop(in_window, block.core_in_window)

    firsts = _first_pixels(patches, block, plan)
    faces = find_faces(block, patches.lookup, in_window.lookup)
    raw = _raw_clusters(block, clusters, in_window.runs, outcome.centres[:, plan.layout.ndim :])
    summary = Summary(patches.graph, firsts, faces, outcome.convergence)
    return summary, Detail(patches.runs.raster, patches.nodes, raw)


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


def _raw_clusters(block: Block, clusters: Lookup, runs: Runs, centres: np.ndarray) -> RawClusters:
    """Keep the clusters by the window's runs, so as to let go of the seeds."""
    of_runs = clusters.table[clusters.raster.take(runs.starts)]
    in_core = Lookup(of_runs, runs.raster[block.core_in_window])
    return RawClusters(in_core, centres, find_faces(block, in_core, clusters))


def _first_pixels(patches: Patches, block: Block, plan: Plan) -> np.ndarray:
    starts = patches.runs.starts[first_runs(patches.nodes)]
    within = np.unravel_index(starts, patches.runs.raster.shape)
    places = [place + side.start for place, side in zip(within, block.core, strict=True)]
    return np.asarray(np.ravel_multi_index(places, plan.layout.shape))
