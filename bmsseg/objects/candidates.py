"""The connected pieces of the clusters are candidates. The convincing ones become objects."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.errors import first_few, warn
from bmsseg.base.geometry import equivalent_diameter, shape_of
from bmsseg.compiled.indexing import Lookup
from bmsseg.compiled.sets import components
from bmsseg.labels.executor import LabelledBlock
from bmsseg.labels.grid import Block, BlockGrid
from bmsseg.labels.pieces import find_pieces, find_runs, first_pixels
from bmsseg.labels.seams import (
    BlockClusters,
    Faces,
    across_seams,
    in_raster_order,
    named_faces,
    node_offsets,
    stacked_nodes,
)
from bmsseg.meanshift.convergence import Convergence
from bmsseg.meanshift.iterate import Modes
from bmsseg.objects.classifier import Judge, Traits, typical_size
from bmsseg.objects.votes import Scale, Votes, cluster_votes

# The columns of traits: what the votes of a piece's whole cluster say, on average.
RADIUS, CONFIDENCE, SCATTER, VOTERS, CENTRE = 0, 1, 2, 3, slice(4, None)
_CELL = {2: 1, 3: 2}  # of the network's pixels, by the number of axes; its votes start as one point
_SAME_CENTRE = 0.5  # radii
_DEBRIS, _SPECK = 0.25, 2  # by default, less than this share of a typical object is dropped; pixels

# Chosen on the labelled sets' `val`, to flag most images that score under 0.5 and few others.
_LEAST_EXPECTED_F1, _MOST_DROPPED = 0.75, 0.33
_NOTICEABLE = 500  # of the network's pixels; an empty field may hold less, and needs no warning
_MOST_LISTED = 5


class Candidates(NamedTuple):
    """Node 0 is the background."""

    areas: np.ndarray
    traits: np.ndarray
    firsts: np.ndarray  # each node's first pixel, as a flat index into the whole image
    edges: np.ndarray
    faces: Faces
    convergence: Convergence


class Verdict(NamedTuple):
    """On those candidates of a whole frame that are large enough."""

    traits: Traits
    chances: np.ndarray  # of being a true object
    kept: np.ndarray
    labels: np.ndarray  # its own, that of the object that it joined, or 0
    min_size: int = 0


def candidates_in(
    votes: Votes, bandwidth: float, scale: Scale, block: Block, shape: tuple[int, ...]
) -> LabelledBlock:
    """`votes` are those of the block's window, and `shape` is the whole image's."""
    modes = cluster_votes(votes, bandwidth, cell=max(_CELL[len(scale.sides)] / scale.zoom, 1))
    raster = np.zeros(shape_of(block.window), np.uint32)
    raster.ravel()[votes.voters] = modes.labels + 1
    numbers = Lookup(np.arange(len(modes.centres) + 1, dtype=np.uint32), raster)
    clusters = BlockClusters.of(block, numbers, modes.centres)
    traits = _traits(votes, modes)
    corner = [side.start for side in block.window[-len(scale.sides) :]]
    traits[1:, CENTRE] += np.multiply(corner, scale.sides)
    if len(scale.sides) == 3 and not scale.side_views:
        traits[:, CENTRE.start] = 0  # pieces of two planes join where their centres lie alike
    runs = find_runs(clusters.numbers.raster)
    pieces = find_pieces(runs)
    origins = np.zeros(len(pieces.areas), np.uint32)
    origins[pieces.of_runs] = runs.values
    nodes = Lookup(pieces.of_runs, runs.raster)
    firsts = first_pixels(runs, pieces.of_runs, len(origins), block.core, shape)
    faces = named_faces(block, nodes, np.zeros_like(origins))  # no name holds beyond the block
    parts = pieces.areas, traits[origins], firsts, pieces.edges, faces, modes.convergence
    return LabelledBlock(Candidates(*parts), nodes, clusters)


def _traits(votes: Votes, modes: Modes) -> np.ndarray:
    traits = np.zeros((len(modes.centres) + 1, CENTRE.start + votes.centres.shape[1]))
    traits[1:, VOTERS] = sizes = np.bincount(modes.labels)
    traits[1:, CENTRE] = modes.centres
    misses = (votes.centres - modes.centres.take(modes.labels, 0)).T
    scatter = np.sqrt(sum(along * along for along in misses)) / votes.radii
    for column, values in (RADIUS, votes.radii), (CONFIDENCE, votes.confidence), (SCATTER, scatter):
        traits[1:, column] = np.bincount(modes.labels, values) / sizes
    return traits


def choose_objects(
    parts: Sequence[Candidates],
    grid: BlockGrid,
    judge: Judge,
    scale: Scale,
    min_size: int,
    lowers: bool = False,
) -> tuple[list[np.ndarray], Verdict]:
    """For each block, the label of each of its candidates.

    With `lowers`, `min_size` gives way where the convincing candidates are small.
    """
    offsets = node_offsets([len(part.areas) for part in parts])
    touching, _ = across_seams(grid, [part.faces for part in parts], offsets)
    edges = [part.edges + offset for part, offset in zip(parts, offsets, strict=False)]
    pairs = np.concatenate([*edges, touching])
    areas = stacked_nodes([part.areas for part in parts])
    traits = stacked_nodes([part.traits for part in parts])

    wholes, _ = components(len(areas), pairs[_radii_apart(traits, pairs) < _SAME_CENTRE])
    sums = np.transpose([np.bincount(wholes, areas * column) for column in traits.T])
    areas = np.bincount(wholes, areas)
    traits = sums / np.maximum(areas, 1)[:, None]
    sections = _section_areas(areas, traits, scale) * scale.zoom**2
    sections[wholes[0]] = 0
    radii, confidence, scatter = traits[:, [RADIUS, CONFIDENCE, SCATTER]].T
    extent = np.multiply(shape_of(grid.box)[-len(scale.sides) :], scale.sides)
    clearance = np.minimum(traits[:, CENTRE], extent - scale.sides - traits[:, CENTRE]).min(1)
    seen = Traits(sections, radii * scale.zoom, confidence, scatter, clearance / radii.clip(1))
    chances = judge.chances(seen)
    inside = np.arange(len(areas)) != wholes[0]
    if lowers and len(likely := areas[inside & (chances >= judge.least_chance)]):
        min_size = min(min_size, min_size_for(typical_size(likely)))
    large = (areas >= min_size) & inside
    kept = large & (chances >= judge.least_chance)
    objects = (np.cumsum(kept) * kept)[_owners(kept, traits, wholes[pairs], judge.reaches(seen))]
    tables = in_raster_order(objects[wholes], [part.firsts for part in parts], offsets)
    objects[wholes] = stacked_nodes(tables)
    seen = Traits(*(column[large] for column in seen))
    return tables, Verdict(seen, chances[large], kept[large], objects[large], min_size)


def min_size_for(typical: float) -> int:
    return max(int(_DEBRIS * typical), _SPECK)


def _section_areas(sizes: np.ndarray, traits: np.ndarray, scale: Scale) -> np.ndarray:
    """In a volume, a candidate is judged by a section through its middle."""
    if scale.side_views:
        return np.pi / 4 * equivalent_diameter(sizes * math.prod(scale.sides), 3) ** 2
    if len(scale.sides) == 3:  # a cluster lies in one plane
        return np.minimum(sizes, traits[:, VOTERS]) * math.prod(scale.sides[1:])
    return sizes


def _radii_apart(traits: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    first, second = traits[pairs[:, 0]], traits[pairs[:, 1]]
    distances = np.hypot.reduce(first[:, CENTRE] - second[:, CENTRE], 1)
    return distances / np.maximum(first[:, RADIUS], second[:, RADIUS])


def _owners(
    kept: np.ndarray, traits: np.ndarray, pairs: np.ndarray, reaches: np.ndarray
) -> np.ndarray:
    """A rejected piece joins the nearest object that it touches, if it voted for a place in it."""
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    pairs = pairs[~kept[pairs[:, 0]] & kept[pairs[:, 1]]]
    apart = _radii_apart(traits, pairs)
    near = apart < reaches[pairs[:, 0]]
    pairs = pairs[near][np.argsort(apart[near], stable=True)]
    rejected, nearest = np.unique(pairs[:, 0], return_index=True)
    owners = np.arange(len(kept))
    owners[rejected] = pairs[nearest, 1]
    return owners


def expected_f1(verdict: Verdict) -> float:
    """If each candidate's chance is right, and every true object is among the candidates."""
    found = verdict.kept.sum() + verdict.chances.sum()
    return float(2 * verdict.chances[verdict.kept].sum() / found) if found else 1.0


def dropped_share(verdict: Verdict) -> float:
    """Of the area that looked like objects."""
    areas = verdict.traits.areas
    return float(areas[verdict.labels == 0].sum() / max(areas.sum(), 1))


def warn_if_unsure(verdicts: Sequence[Verdict], diameter_given: bool) -> None:
    """Once for all frames."""
    doubts = {frame: doubt for frame, each in enumerate(verdicts) if (doubt := _doubt(each))}
    if not doubts:
        return
    frames = first_few(list(doubts), _MOST_LISTED)
    where = f" in frame{'s' * (len(doubts) > 1)} {frames} (from 0)" if verdicts[1:] else ""
    size = "leave out diameter (--diameter)" if diameter_given else "give diameter (--diameter)"
    warn(
        f"the count is unsure{where}, as {next(iter(doubts.values()))}. Look at the overlay; then "
        f"{size}, or fit a model to such images with bmsseg train"
    )


def _doubt(verdict: Verdict) -> str | None:
    if verdict.traits.areas.sum() < _NOTICEABLE:
        return None
    if (dropped := dropped_share(verdict)) > _MOST_DROPPED:
        return f"{dropped:.0%} of the area that looks like objects was dropped"
    if expected_f1(verdict) < _LEAST_EXPECTED_F1:
        return "the model has little confidence in what it found"
    return None
