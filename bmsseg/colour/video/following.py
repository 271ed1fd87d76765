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
from bmsseg.colour.video.misfits import find_misfits, with_inner_colours
from bmsseg.colour.video.motion import Motion, cell_colours, cell_labels, moved_labels, spread
from bmsseg.compiled.indexing import look_up
from bmsseg.labels.graph import Graph, Palette
from bmsseg.labels.method import LabelledFrame
from bmsseg.labels.pieces import Pieces, Runs, find_pieces, find_runs, first_runs, piece_graph
from bmsseg.meanshift.convergence import Convergence
from bmsseg.meanshift.iterate import Watch

_INERTIA = 0.4  # in hr: what a pixel has to gain by leaving the region that the flow brought
_OLD, _NEW = 0.6, 1.5  # factors on the distances within which old regions and new patches fuse
# A region that is found again has leapt at most so many of its sides, and changed by so many hr.
_LONGEST_LEAP, _SAME_COLOUR = 5, 0.5
_FEWEST_CELLS, _MOST_SOUGHT = 4, 200


class Regions(NamedTuple):
    """Those of one frame. Each is connected."""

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
    palette = with_inner_colours(graph.palette, labels, cell_colours(colours))
    return Regions(labels, palette, numbers, used + len(numbers) - 1, still.convergence)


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
    labels = look_up(look_up(regions, pieces.of_runs), runs.raster)
    palette = with_inner_colours(palette, labels, motion.colours)
    numbers = _inherited(before.numbers[origins], areas, regions, len(palette.scales))
    now = Regions(labels, palette, numbers, before.last_number, convergence)
    _find_again(before, now)
    new = np.flatnonzero(numbers == 0)[1:]
    numbers[new] = before.last_number + 1 + np.arange(len(new))
    return now._replace(last_number=before.last_number + len(new))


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
    graph, last = fuse_leftovers(graph, area, None)
    regions = last[fused][regions]
    graph.palette.scales[1:] = np.bincount(regions, weighted)[1:] / graph.areas[1:]
    return graph.palette, regions


def _inherited(
    numbers: np.ndarray, areas: np.ndarray, regions: np.ndarray, count: int
) -> np.ndarray:
    """For each region, a number of one of its patches, or 0. Larger patches claim first."""
    old = np.flatnonzero(numbers)
    claims = old[_best_claims(-areas[old], regions[old], numbers[old])]
    inherited = np.zeros(count, np.int32)
    inherited[regions[claims]] = numbers[claims]
    return inherited


def _best_claims(costs: np.ndarray, *sides: np.ndarray) -> np.ndarray:
    """Of some pairs, cheap ones that have no member in common."""
    claims = np.argsort(costs, stable=True)
    for members in sides:
        claims = claims[np.sort(np.unique(members[claims], return_index=True)[1])]
    return claims


def _find_again(before: Regions, now: Regions) -> None:
    """A thing may outrun the flow. Give its number to a new region of its colour and size."""
    gone, gone_sizes, gone_places = _large(before, ~np.isin(before.numbers, now.numbers))
    new, sizes, places = _large(now, now.numbers == 0)
    steps = np.linalg.norm(places[:, None] - gone_places, axis=-1) / np.sqrt(gone_sizes)
    near = (steps < _LONGEST_LEAP) & (np.abs(np.log2(sizes[:, None] / gone_sizes)) < 1)
    steps, (takers, givers) = steps[near], np.nonzero(near)
    takers, givers = new[takers], gone[givers]
    gaps = np.linalg.norm(now.palette.colours[takers] - before.palette.colours[givers], axis=1)
    steps, takers, givers = (each[gaps < _SAME_COLOUR] for each in (steps, takers, givers))
    claims = _best_claims(steps, takers, givers)
    now.numbers[takers[claims]] = before.numbers[givers[claims]]


def _large(regions: Regions, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The largest few of the chosen labels, with their areas and their centres, in cells."""
    cells = cell_labels(regions.labels)
    places = np.flatnonzero(chosen.take(cells) & (cells > 0))
    areas = np.bincount(own := cells.take(places))
    labels = np.argsort(-areas, stable=True)[:_MOST_SOUGHT]
    labels = labels[areas[labels] >= _FEWEST_CELLS]
    sums = [np.bincount(own, along)[labels] for along in np.divmod(places, cells.shape[1])]
    return labels, areas[labels], np.transpose(sums / areas[labels])
