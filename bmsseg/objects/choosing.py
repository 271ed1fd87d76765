"""Rejoin the candidates across seams, and keep those that are what their pixels took them for."""

from collections.abc import Sequence

import numpy as np

from bmsseg.base.lattice import Lattice
from bmsseg.compiled.sets import components
from bmsseg.objects.candidates import CENTRE, CONFIDENCE, RADIUS, Candidates
from bmsseg.regions.seams import (
    Stitched,
    across_seams,
    in_raster_order,
    node_offsets,
    stacked_nodes,
)

_SAME_CENTRE, _WITHIN_OBJECT = 0.5, 1.0  # radii
_LEAST_AREA = 0.55  # of the disc whose radius was voted for
_LEAST_CONFIDENCE = 0.78


def choose_objects(parts: Sequence[Candidates], lattice: Lattice, min_size: int) -> Stitched:
    offsets = node_offsets([len(part.areas) for part in parts])
    touching, _ = across_seams(lattice, [part.faces for part in parts], offsets)
    edges = [part.edges + offset for part, offset in zip(parts, offsets, strict=False)]
    pairs = np.concatenate([*edges, touching])
    areas = stacked_nodes([part.areas for part in parts])
    traits = stacked_nodes([part.traits for part in parts])

    wholes, _ = components(len(areas), pairs[_radii_apart(traits, pairs) < _SAME_CENTRE])
    sums = np.transpose([np.bincount(wholes, areas * column) for column in traits.T])
    areas = np.bincount(wholes, areas)
    traits = sums / np.maximum(areas, 1)[:, None]
    kept = areas >= np.maximum(_LEAST_AREA * np.pi * traits[:, RADIUS] ** 2, min_size)
    kept &= traits[:, CONFIDENCE] >= _LEAST_CONFIDENCE
    objects = (np.cumsum(kept) * kept)[_owners(kept, traits, wholes[pairs])][wholes]
    return in_raster_order(objects, [part.firsts for part in parts], offsets)


def _radii_apart(traits: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    first, second = traits[pairs[:, 0]], traits[pairs[:, 1]]
    distances = np.hypot(*(first[:, CENTRE] - second[:, CENTRE]).T)
    return distances / np.maximum(first[:, RADIUS], second[:, RADIUS])


def _owners(kept: np.ndarray, traits: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """A crumb joins the nearest object that it touches, if it voted for a place within that."""
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    pairs = pairs[~kept[pairs[:, 0]] & kept[pairs[:, 1]]]
    apart = _radii_apart(traits, pairs)
    pairs = pairs[np.argsort(apart, stable=True)[: np.count_nonzero(apart < _WITHIN_OBJECT)]]
    crumbs, nearest = np.unique(pairs[:, 0], return_index=True)
    owners = np.arange(len(kept))
    owners[crumbs] = pairs[nearest, 1]
    return owners
