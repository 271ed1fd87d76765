"""Carry the regions of one frame into the next.

The regions move with the flow, and their boundaries are refined. Mean shift then clusters the
*misfits*: the pixels that no region explains. Its patches join the regions, or become new ones.
Each change needs more evidence than in a still, so that the next frame does not undo it.
"""

from typing import NamedTuple

import numpy as np

from bmsseg.colour.bandwidths import adaptive_scales
from bmsseg.colour.passes import cluster_seeds, patch_area
from bmsseg.colour.plan import ColourPlan
from bmsseg.colour.regions.merging import absorb_small, fuse_alike, fuse_leftovers
from bmsseg.colour.regions.refining import pad_labels, refine
from bmsseg.colour.seeds import tile_seeds
from bmsseg.colour.video.misfits import find_misfits
from bmsseg.colour.video.motion import Motion, moved_labels, spread
from bmsseg.compiled.indexing import look_up
from bmsseg.labels.graph import Graph, Palette
from bmsseg.labels.method import LabelledFrame
from bmsseg.labels.pieces import Pieces, Runs, find_pieces, find_runs, first_runs, piece_graph
from bmsseg.meanshift.convergence import Convergence
from bmsseg.meanshift.iterate import Watch

_INERTIA = 0.4  # in hr: what a pixel has to gain by leaving the region that the flow brought
# Factors on the distances within which patches fuse: for old regions, for new patches, and for
# what is small and faint.
_OLD, _NEW, _FAINT = 0.6, 1.5, 0.65


class Regions(NamedTuple):
    """Those of one frame. Each is connected, and they are in the order of their numbers."""

    labels: np.ndarray  # uint32, from 1
    palette: Palette
    numbers: np.ndarray  # what the user sees for each label
    last_number: int  # that has been given, in this frame or before
    convergence: Convergence  # of the last mean shift


def first_regions(
    plan: ColourPlan, still: LabelledFrame, colours: np.ndarray, used: int
) -> Regions:
    """Their numbers follow those `used` so far."""
    labels = still.labels.array().view(np.uint32)
    _, _, graph = _patches(labels, colours, _scales(plan, colours))
    numbers = np.arange(used, used + len(graph.areas), dtype=np.int32)
    numbers[0] = 0
    return Regions(labels, graph.palette, numbers, used + len(numbers) - 1, still.convergence)


def follow(plan: ColourPlan, before: Regions, colours: np.ndarray, motion: Motion) -> Regions:
    """`colours` are those of the next frame, and NaN where it is masked."""
    if not motion.awake.any():
        return before
    labels = moved_labels(before.labels, motion)
    np.copyto(labels, 0, where=np.isnan(colours[0]))
    padded, scales = pad_labels(labels, colours, plan.radii, plan.radii), _scales(plan, colours)
    awake = None if motion.awake.all() else spread(motion.awake.view(np.uint8), labels.shape)
    refine(padded, before.palette, _INERTIA, awake)
    labels = padded.raster()
    convergence = before.convergence
    if len(misfits := find_misfits(labels, colours, before.palette, plan.radii, motion)):
        clusters, convergence = _clusters(plan, misfits, colours, scales)
        labels.put(misfits, len(before.numbers) + clusters)

    runs, pieces, patches = _patches(labels, colours, scales)
    origins = runs.values[first_runs(pieces.of_runs, len(pieces.areas))]
    origins[origins >= len(before.numbers)] = 0
    areas = patches.areas.copy()
    palette, regions = _merged(plan, patches, origins > 0)
    numbers = _inherited(before.numbers[origins], areas, regions, len(palette.scales))
    new = np.flatnonzero(numbers == 0)[1:]
    numbers[new] = before.last_number + 1 + np.arange(len(new))
    order = numbers.argsort()
    ranks = order.argsort().astype(np.uint32)
    labels = look_up(look_up(ranks[regions], pieces.of_runs), runs.raster)
    last_number = before.last_number + len(new)
    return Regions(labels, palette.take(order), numbers[order], last_number, convergence)


def _scales(plan: ColourPlan, colours: np.ndarray) -> np.ndarray | None:
    return adaptive_scales(colours, plan.radii) if plan.parameters.adaptive else None


def _patches(
    labels: np.ndarray, colours: np.ndarray, scales: np.ndarray | None
) -> tuple[Runs, Pieces, Graph]:
    pieces = find_pieces(runs := find_runs(labels))
    return runs, pieces, piece_graph(runs, pieces, colours, scales)


def _clusters(
    plan: ColourPlan, places: np.ndarray, colours: np.ndarray, scales: np.ndarray | None
) -> tuple[np.ndarray, Convergence]:
    """Of the pixels in these places, by mean shift among them alone."""
    first_band = colours[0].copy()
    colours[0] = np.nan  # which masks a pixel
    colours[0].put(places, first_band.take(places))
    seeds = tile_seeds(colours, plan.radii, None, scales, (0, 0, 0), drafts=True)
    colours[0] = first_band
    modes = cluster_seeds(plan, seeds, plan.parameters.max_iter, Watch(), drafts=True)
    return modes.labels[seeds.owners.take(places) - 1], modes.convergence


def _merged(plan: ColourPlan, patches: Graph, is_old: np.ndarray) -> tuple[Palette, np.ndarray]:
    """The regions' colours, and the region of each patch."""
    area, areas, scales = patch_area(plan, patches), patches.areas.copy(), patches.palette.scales
    weighted = areas * scales
    scales *= np.where(is_old, _OLD, _NEW)
    graph, regions = absorb_small(patches, plan.min_size)
    graph, fused = fuse_alike(graph, area, None)
    graph.palette.scales[:] *= _FAINT / _OLD
    graph, last = fuse_leftovers(graph, area, None)
    regions = last[fused][regions]
    graph.palette.scales[1:] = np.bincount(regions, weighted)[1:] / graph.areas[1:]
    return graph.palette, regions


def _inherited(
    numbers: np.ndarray, areas: np.ndarray, regions: np.ndarray, count: int
) -> np.ndarray:
    """For each region, a number of one of its patches, or 0. Larger patches claim first."""
    claims = np.flatnonzero(numbers)
    claims = claims[np.argsort(-areas[claims], stable=True)]
    for unique in (regions, numbers):
        claims = claims[np.sort(np.unique(unique[claims], return_index=True)[1])]
    inherited = np.zeros(count, np.int32)
    inherited[regions[claims]] = numbers[claims]
    return inherited
