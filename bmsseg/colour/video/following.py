"""Carry the regions of one frame into the next.

The regions move with the flow, and their boundaries are refined. Mean shift then clusters the
*misfits*: the pixels that no region explains. Its patches join the regions, or become new ones.
Each change needs more evidence than in a still, so that the next frame does not undo it.
"""

import numpy as np

from bmsseg.colour.passes import cluster_seeds, patch_area
from bmsseg.colour.plan import ColourPlan
from bmsseg.colour.regions.cleaning import dissolve_rims
from bmsseg.colour.regions.merging import absorb_small, fuse_alike, fuse_leftovers, join
from bmsseg.colour.regions.patches import measured_pieces
from bmsseg.colour.regions.refining import pad_labels, refine
from bmsseg.colour.seeds import tile_seeds
from bmsseg.colour.video.misfits import find_misfits, with_inner_colours
from bmsseg.colour.video.motion import Motion, cell_colours, cell_labels, moved_labels, spread
from bmsseg.colour.video.numbering import Regions, all_numbered, inherited
from bmsseg.compiled.indexing import look_up
from bmsseg.labels.graph import Graph, Palette
from bmsseg.labels.method import LabelledFrame
from bmsseg.labels.pieces import first_runs
from bmsseg.labels.tallies import all_borders, crossings, tally
from bmsseg.meanshift.convergence import Convergence
from bmsseg.meanshift.iterate import Watch

_INERTIA = 0.4  # in hr: what a pixel has to gain by leaving the region that the flow brought
_OLD, _NEW = 0.6, 1.5  # factors on the distances within which old regions and new patches fuse
# A border is a ghost if it is so many cells long, its regions are within so many hr, and the step
# across it is under this share of their distance.
_GHOST_LENGTH, _GHOST_GAP, _GHOST_STEP = 16, 0.3, 0.2


def first_regions(
    plan: ColourPlan, still: LabelledFrame, colours: np.ndarray, used: int
) -> Regions:
    """Their numbers follow those `used` so far."""
    labels = still.labels.array().view(np.uint32)
    graph = measured_pieces(labels, colours, plan.scales_of(colours)).graph
    numbers = np.arange(used, used + len(graph.areas), dtype=np.int32)
    numbers[0] = 0
    palette = with_inner_colours(graph.palette, labels, cell_colours(colours))
    return Regions(labels, palette, numbers, used + len(numbers) - 1, still.convergence)


def follow(plan: ColourPlan, before: Regions, colours: np.ndarray, motion: Motion) -> Regions:
    """`colours` are those of the next frame, and NaN where it is masked."""
    if not (motion.awake.any() or motion.at_rest.any()):
        return before
    labels = moved_labels(before.labels, motion)
    np.copyto(labels, 0, where=np.isnan(colours[0]))
    padded, scales = pad_labels(labels, colours, plan.radii, plan.radii), plan.scales_of(colours)
    awake = None if motion.awake.all() else spread(motion.awake.view(np.uint8), labels.shape)
    if motion.at_rest.any():  # what moves would grow its rims again, and flicker
        resting, moving = (
            _under(labels, cells, before) for cells in (motion.at_rest, motion.awake)
        )
        dissolve_rims(padded, before.palette, False, resting & ~moving)
    refine(padded, before.palette, _INERTIA, awake)
    labels = padded.raster()
    convergence = before.convergence
    if len(misfits := find_misfits(labels, colours, before.palette, plan.radii, motion)):
        clusters, convergence = _clusters(plan, misfits, colours, scales)
        labels.put(misfits, len(before.numbers) + clusters)

    runs, nodes, patches = measured_pieces(labels, colours, scales)
    origins = runs.values[first_runs(nodes, len(patches.areas))]
    origins[origins >= len(before.numbers)] = 0
    areas = patches.areas.copy()
    cells = look_up(nodes, cell_labels(runs.raster))
    palette, regions = _merged(plan, patches, origins > 0, cells, motion)
    labels = look_up(look_up(regions, nodes), runs.raster)
    palette = with_inner_colours(palette, labels, motion.colours)
    numbers = inherited(before.numbers[origins], areas, regions, len(palette.scales))
    return all_numbered(before, Regions(labels, palette, numbers, before.last_number, convergence))


def _under(labels: np.ndarray, cells: np.ndarray, before: Regions) -> np.ndarray:
    """For each label, whether it reaches into the chosen cells."""
    chosen = spread(cells.view(np.uint8), labels.shape).view(bool)
    return np.bincount(labels[0][chosen], minlength=len(before.numbers)) > 0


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


def _merged(
    plan: ColourPlan, patches: Graph, is_old: np.ndarray, cells: np.ndarray, motion: Motion
) -> tuple[Palette, np.ndarray]:
    """The regions' colours, and the region of each patch. `cells` has each cell's patch."""
    area, scales = patch_area(plan, patches), patches.palette.scales
    weighted = patches.areas * scales
    scales *= np.where(is_old, _OLD, _NEW)
    graph, regions = absorb_small(patches, plan.min_size)
    ghosts = _ghost_borders(look_up(regions, cells), motion, graph.palette)
    graph, joined = join(graph, ghosts, None)
    graph, fused = fuse_alike(graph, area, None)
    graph, last = fuse_leftovers(graph, area, None)
    regions = last[fused][joined][regions]
    graph.palette.scales[1:] = np.bincount(regions, weighted)[1:] / graph.areas[1:]
    return graph.palette, regions


def _ghost_borders(cells: np.ndarray, motion: Motion, palette: Palette) -> np.ndarray:
    """Pairs of like regions with no edge between them, such as a shadow leaves when it has gone."""
    flat, parts = cells.ravel(), []
    for axis, stride in (1, cells.shape[1]), (2, 1):
        (_, rows, columns), keys = crossings(cells[None], (1, *cells.shape), axis)
        at = rows * cells.shape[1] + columns
        way = np.where(flat[at] < flat[at + stride], 1, -1)
        steps = [(band.take(at + stride) - band.take(at)) * way for band in motion.colours]
        parts.append(tally(keys, [np.ones(len(at)), motion.awake.take(at), *steps]))
    pairs, sums = all_borders(parts)
    gaps, lengths = palette.distances(*pairs.T), sums[:, 0]
    faint = np.linalg.norm(sums[:, 2:], axis=1) < _GHOST_STEP * gaps * lengths
    return pairs[faint & (lengths >= _GHOST_LENGTH) & (gaps < _GHOST_GAP) & (sums[:, 1] > 0)]
