"""Clean the draft regions of a window: dissolve rims, refine boundaries, and keep lines whole."""

from collections.abc import Sequence

import numpy as np

from bmsseg.colour.regions.diagonals import thicken_diagonals
from bmsseg.colour.regions.refining import PaddedLabels, nearest_neighbour, pad_labels, refine
from bmsseg.colour.regions.rims import find_rims
from bmsseg.compiled.indexing import look_up, true_places
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns
from bmsseg.labels.graph import Palette

# How far from its own colour a region may flood, as shares of the edge's height. The first stops
# both sides at half height; the others take in what lies off the line between them.
_REACHES = 0.5, 0.7, 1e9


def clean(
    labels: np.ndarray, palette: Palette, colours: np.ndarray, radii: Sequence[float]
) -> np.ndarray:
    """New labels, of which each may be in several pieces or in none."""
    if _all_one(labels):
        return labels
    finest = tuple(radius * palette.finest_scale for radius in radii)
    padded = pad_labels(labels, colours, radii, finest)
    _flood_rims(padded, palette, find_rims(padded, palette))
    refine(padded._replace(radii=finest), palette)
    cleaned = padded.raster()
    thicken_diagonals(cleaned, palette)
    return cleaned


def sharpen(
    labels: np.ndarray, palette: Palette, colours: np.ndarray, radii: tuple[float, ...]
) -> np.ndarray:
    """Only refine the boundaries, of labels that were cleaned at a smaller size."""
    if _all_one(labels):
        return labels
    refine(padded := pad_labels(labels, colours, radii, radii), palette)
    return padded.raster()


def _all_one(labels: np.ndarray) -> bool:
    return bool(labels.flat[0] == labels.flat[-1] and labels.min() == labels.max())


@compiled
def _flood(
    labels: np.ndarray,
    pixels: np.ndarray,
    colours: np.ndarray,
    bands: Columns,
    faces: tuple[int, ...],
    plateaus: np.ndarray,
    reaches: np.ndarray,
    queue: np.ndarray,
    count: int,
    takers: np.ndarray,
    queued: np.ndarray,
) -> None:
    """Advance all fronts by a pixel at a time. Only rims have a reach."""
    while count:
        taken = 0
        for index in range(count):
            at = queue[0, index]
            taker, distance = nearest_neighbour(labels, pixels, colours, bands, faces, plateaus, at)
            queue[1, np.uint64(taken)], takers[np.uint64(taken)], queued[at] = at, taker, False
            taken += (taker != 0) & (distance < reaches[labels[at]])
        for index in range(taken):
            labels[queue[1, index]] = takers[index]
        count = 0
        for index in range(taken):
            for face in range(len(faces)):
                at = np.uint32(queue[1, index] + faces[face])
                wanted = (reaches[labels[at]] > 0) & (not queued[at])
                queue[0, np.uint64(count)] = at
                queued[at] |= wanted
                count += wanted


def _flood_rims(padded: PaddedLabels, palette: Palette, heights: np.ndarray) -> None:
    """Hand rims to the regions on either side. `heights` is what `find_rims` gave."""
    labels, is_rim = padded.labels, heights > 0
    if not is_rim.any():
        return
    left = true_places(look_up(heights, labels) > 0)
    queue, takers = np.empty((2, len(left) + 1), np.uint32), np.empty(len(left), np.uint32)
    given = labels, padded.pixels, palette.colours, palette.bands, padded.faces, ~is_rim
    queued = np.zeros(len(labels), np.bool_)
    for share in _REACHES:
        queue[0, : len(left)] = left
        _flood(*given, heights * np.float32(share), queue, len(left), takers, queued)
        left = left[look_up(heights, look_up(labels, left)) > 0]
