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
from bmsseg.regions.merging import absorb_specks
from bmsseg.regions.pieces import find_pieces, find_runs
from bmsseg.regions.seams import Faces, find_faces, renumber_faces
from bmsseg.regions.splitting import split_large


class Summary(NamedTuple):
    """What the rest of the image needs to know of a block."""

    graph: Graph
    firsts: np.ndarray  # each node's first pixel, as a flat index into the whole image
    faces: Faces
    convergence: Convergence


class Detail(NamedTuple):
    """A block's own pixels: `nodes[runs]` and `clusters[runs]` cover its core."""

    runs: np.ndarray
    nodes: np.ndarray
    clusters: np.ndarray  # from 1
    centres: np.ndarray  # the colour at which cluster k ended, in row k − 1
    cluster_faces: Faces


def segment_block(
    window: Scene, block: Block, plan: Plan, on_step: Callable[[int], None] | None = None
) -> tuple[Summary, Detail]:
    """Cluster the block's window, then find the pieces in its core and absorb their specks."""
    options, core = plan.options, block.core_in_window
    colours = colours_of(window, plan.values, plan.hr, np.float64 if options.exact else np.float32)
    scales = adaptive_scales(colours, plan.radii) if options.adaptive else window.scales
    weights = None if window.weights is None else window.weights / window.weights.max()
    if options.exact:
        seeds = every_pixel(colours, plan.radii, weights, scales)
    else:
        origin = [side.start for side in block.window]
        seeds = tile_seeds(colours, plan.radii, weights, scales, origin)
    outcome = _cluster(seeds, plan, Watch(trace=options.trace, on_step=on_step))
    owners, clusters = seeds.owners, np.concatenate([np.zeros(1, np.uint32), outcome.labels + 1])

    if options.max_size is None:
        runs = find_runs(owners, clusters, core)
        run_clusters = runs.values
    else:
        unsplit = clusters[owners[core]]
        parts = split_large(unsplit, block.core, options.min_size, options.max_size)
        everything = tuple(slice(0, length) for length in parts.shape)
        runs = find_runs(parts, np.arange(parts.max() + 1, dtype=np.uint32), everything)
        run_clusters = unsplit.ravel()[runs.starts]
    pieces, graph = find_pieces(runs, colours, scales, core)
    faces = find_faces(block, runs.raster, pieces, owners, clusters)
    at_seams = np.concatenate([face.nodes for face in faces.values()]) if faces else None
    graph, numbers = absorb_specks(graph, options.min_size, options.max_size, at_seams)
    nodes = numbers.take(pieces)

    summary = Summary(
        graph._replace(edges=graph.edges.copy()),  # lets go of the far larger buffer
        _first_pixels(nodes, runs.starts, block, plan),
        renumber_faces(faces, numbers),
        outcome.convergence,
    )
    centres = outcome.centres[:, plan.layout.ndim :]
    cluster_faces = find_faces(block, runs.raster, run_clusters, owners, clusters)
    return summary, Detail(runs.raster, nodes, run_clusters, centres, cluster_faces)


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


def _first_pixels(nodes: np.ndarray, starts: np.ndarray, block: Block, plan: Plan) -> np.ndarray:
    # Nodes are numbered in raster order, so each first appears as a new maximum.
    first_runs = np.searchsorted(np.maximum.accumulate(nodes), np.arange(int(nodes.max()) + 1))
    within = np.unravel_index(starts[first_runs], [side.stop - side.start for side in block.core])
    places = [place + side.start for place, side in zip(within, block.core, strict=True)]
    return np.asarray(np.ravel_multi_index(places, plan.layout.shape))
