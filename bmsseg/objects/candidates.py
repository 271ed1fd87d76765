"""The connected pieces of the clusters are candidates. The classifier picks the objects."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.errors import first_few, spelled, warn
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
from bmsseg.objects.classifier import Classifier, Properties, typical_size
from bmsseg.objects.model import train_call
from bmsseg.objects.rims import within_rims
from bmsseg.objects.votes import Scale, Votes, cluster_votes

# The columns of properties: what the votes of a piece's whole cluster say, on average.
_RADIUS, _SCALE, _CONFIDENCE, _SCATTER, _VOTERS, _CENTRE = 0, 1, 2, 3, 4, slice(5, None)
_CELL = {2: 1, 3: 2}  # of the network's pixels, by the number of axes; its votes start as one point
_DEBRIS, _SPECK = 0.25, 2  # by default, less than this share of a typical object is dropped; pixels

# Chosen on the labelled sets' `val`, to flag most images that score under 0.5 and few others.
_LEAST_EXPECTED_F1, _MOST_DROPPED = 0.75, 0.33
_NOTICEABLE = 500  # of the network's pixels; an empty field may hold less, and needs no warning
_TOO_LARGE = 48  # a radius in the network's pixels, at which objects begin to break up
_MOST_LISTED = 5


class Candidates(NamedTuple):
    """Node 0 is the background."""

    areas: np.ndarray
    properties: np.ndarray
    firsts: np.ndarray  # each node's first pixel, as a flat index into the whole image
    edges: np.ndarray
    faces: Faces
    convergence: Convergence


class Classification(NamedTuple):
    """Of those candidates of a whole frame that are large enough."""

    properties: Properties
    probabilities: np.ndarray  # of being a true object
    kept: np.ndarray
    labels: np.ndarray  # its own, that of the object that it joined, or 0
    min_size: int = 0


def candidates_in(
    votes: Votes,
    bandwidth: float,
    scale: Scale,
    block: Block,
    shape: tuple[int, ...],
    light: np.ndarray | None = None,
) -> LabelledBlock:
    """`votes` and a volume's `light` are the block's window's, and `shape` is the whole image's."""
    modes = cluster_votes(votes, bandwidth, cell=max(_CELL[len(scale.sides)] / scale.zoom, 1))
    raster = np.zeros(shape_of(block.window), np.uint32)
    raster.ravel()[votes.voters] = modes.labels + 1
    if light is not None and len(votes.voters):
        raster.ravel()[votes.voters[~within_rims(votes, modes, light, scale.sides)]] = 0
    numbers = Lookup(np.arange(len(modes.centres) + 1, dtype=np.uint32), raster)
    clusters = BlockClusters.of(block, numbers, modes.centres)
    properties = _properties(votes, modes)
    corner = [side.start for side in block.window[-len(scale.sides) :]]
    properties[1:, _CENTRE] += np.multiply(corner, scale.sides)
    if len(scale.sides) == 3 and not scale.side_views:
        properties[:, _CENTRE.start] = 0  # pieces of two planes join where their centres lie alike
    runs = find_runs(clusters.numbers.raster)
    pieces = find_pieces(runs)
    origins = np.zeros(len(pieces.areas), np.uint32)
    origins[pieces.of_runs] = runs.values
    nodes = Lookup(pieces.of_runs, runs.raster)
    firsts = first_pixels(runs, pieces.of_runs, len(origins), block.core, shape)
    faces = named_faces(block, nodes, np.zeros_like(origins))  # no name holds beyond the block
    parts = pieces.areas, properties[origins], firsts, pieces.edges, faces, modes.convergence
    return LabelledBlock(Candidates(*parts), nodes, clusters)


def _properties(votes: Votes, modes: Modes) -> np.ndarray:
    properties = np.zeros((len(modes.centres) + 1, _CENTRE.start + votes.centres.shape[1]))
    properties[1:, _VOTERS] = sizes = np.bincount(modes.labels)
    properties[1:, _CENTRE] = modes.centres
    misses = (votes.centres - modes.centres.take(modes.labels, 0)).T
    scatter = np.sqrt(sum(along * along for along in misses)) / votes.radii
    of_votes = {_RADIUS: votes.radii, _SCALE: votes.scales}
    of_votes |= {_CONFIDENCE: votes.confidence, _SCATTER: scatter}
    for column, values in of_votes.items():
        properties[1:, column] = np.bincount(modes.labels, values) / sizes
    return properties


def choose_objects(
    parts: Sequence[Candidates],
    grid: BlockGrid,
    same_centre: float,
    classifier: Classifier,
    scale: Scale,
    min_size: int,
    lowers: bool = False,
) -> tuple[list[np.ndarray], Classification]:
    """For each block, the label of each of its candidates.

    With `lowers`, `min_size` gives way where the convincing candidates are small.
    """
    offsets = node_offsets([len(part.areas) for part in parts])
    touching, _ = across_seams(grid, [part.faces for part in parts], offsets)
    edges = [part.edges + offset for part, offset in zip(parts, offsets, strict=False)]
    pairs = np.concatenate([*edges, touching])
    areas = stacked_nodes([part.areas for part in parts])
    properties = stacked_nodes([part.properties for part in parts])

    wholes, _ = components(len(areas), pairs[_apart(properties, pairs, _SCALE) < same_centre])
    sums = np.transpose([np.bincount(wholes, areas * column) for column in properties.T])
    areas = np.bincount(wholes, areas)
    properties = sums / np.maximum(areas, 1)[:, None]
    sections = _section_areas(areas, properties, scale) * scale.zoom**2
    sections[wholes[0]] = 0
    radii, confidence, scatter = properties[:, [_RADIUS, _CONFIDENCE, _SCATTER]].T
    extent = np.multiply(shape_of(grid.box)[-len(scale.sides) :], scale.sides)
    centres = properties[:, _CENTRE]
    clearance = np.minimum(centres, extent - scale.sides - centres).min(1)
    clearance, compact = clearance / radii.clip(1), properties[:, _SCALE] / radii.clip(1e-6)
    seen = Properties(sections, radii * scale.zoom, confidence, scatter, clearance, compact)
    probabilities = classifier.probabilities(seen)
    inside = np.arange(len(areas)) != wholes[0]
    if lowers and len(likely := areas[inside & (probabilities >= classifier.threshold)]):
        min_size = min(min_size, min_size_for(typical_size(likely)))
    large = (areas >= min_size) & inside
    kept = large & (probabilities >= classifier.threshold)
    owners = _owners(kept, properties, wholes[pairs], classifier.reaches(seen))
    objects = (np.cumsum(kept) * kept)[owners]
    tables = in_raster_order(objects[wholes], [part.firsts for part in parts], offsets)
    objects[wholes] = stacked_nodes(tables)
    seen = Properties(*(column[large] for column in seen))
    return tables, Classification(seen, probabilities[large], kept[large], objects[large], min_size)


def min_size_for(typical: float) -> int:
    return max(int(_DEBRIS * typical), _SPECK)


def _section_areas(sizes: np.ndarray, properties: np.ndarray, scale: Scale) -> np.ndarray:
    """In a volume, a candidate is classified by a section through its middle."""
    if scale.side_views:
        return np.pi / 4 * equivalent_diameter(sizes * math.prod(scale.sides), 3) ** 2
    if len(scale.sides) == 3:  # a cluster lies in one plane
        return np.minimum(sizes, properties[:, _VOTERS]) * math.prod(scale.sides[1:])
    return sizes


def _apart(properties: np.ndarray, pairs: np.ndarray, unit: int) -> np.ndarray:
    """The distance of their centres, in the larger of their values in that column."""
    first, second = properties[pairs[:, 0]], properties[pairs[:, 1]]
    distances = np.hypot.reduce(first[:, _CENTRE] - second[:, _CENTRE], 1)
    return distances / np.maximum(first[:, unit], second[:, unit])


def _owners(
    kept: np.ndarray, properties: np.ndarray, pairs: np.ndarray, reaches: np.ndarray
) -> np.ndarray:
    """A rejected piece joins the nearest object that it touches, if it voted for a place in it."""
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    pairs = pairs[~kept[pairs[:, 0]] & kept[pairs[:, 1]]]
    apart = _apart(properties, pairs, _RADIUS)
    near = apart < reaches[pairs[:, 0]]
    pairs = pairs[near][np.argsort(apart[near], stable=True)]
    rejected, nearest = np.unique(pairs[:, 0], return_index=True)
    owners = np.arange(len(kept))
    owners[rejected] = pairs[nearest, 1]
    return owners


def warn_if_unsure(classifications: Sequence[Classification], diameter_given: bool) -> None:
    """Once for all frames."""
    reasons = {at: why for at, each in enumerate(classifications) if (why := _reason_to_warn(each))}
    if not reasons:
        return
    noun, frames = "frames" if len(reasons) > 1 else "frame", first_few(list(reasons), _MOST_LISTED)
    where = f" in {noun} {frames} (from 0)" if classifications[1:] else ""
    remedy = f"{'leave out' if diameter_given else 'give'} {spelled('diameter')}"
    warn(
        f"the count is unsure{where}, as {next(iter(reasons.values()))}. Look at the overlay; then "
        f"{remedy}, or fit a model to such images with {train_call()}"
    )


def _reason_to_warn(classification: Classification) -> str | None:
    properties, probabilities, kept, labels, _ = classification
    if (area := properties.areas.sum()) < _NOTICEABLE:
        return None
    if (dropped := properties.areas[labels == 0].sum() / area) > _MOST_DROPPED:
        return f"{dropped:.0%} of the area that looks like objects was dropped"
    if np.median(properties.radii) > _TOO_LARGE:
        return "the objects look far wider than the size that was taken"
    # The expected F1, if each probability is right and every true object is among the candidates.
    found_and_true = kept.sum() + probabilities.sum()
    if found_and_true and 2 * probabilities[kept].sum() / found_and_true < _LEAST_EXPECTED_F1:
        return "the model has little confidence in what it found"
    return None
