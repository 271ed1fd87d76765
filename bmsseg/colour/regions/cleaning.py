"""Clean the draft regions of a window: dissolve rims, refine boundaries, and keep lines whole."""

from collections.abc import Sequence

import numpy as np

from bmsseg.colour.regions.borders import measure_borders
from bmsseg.colour.regions.diagonals import thicken_diagonals
from bmsseg.colour.regions.fringes import find_fringes
from bmsseg.colour.regions.refining import PaddedLabels, nearest_neighbour, pad_labels, refine
from bmsseg.colour.regions.rims import find_rims
from bmsseg.compiled.indexing import list_bits
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns
from bmsseg.labels.graph import Palette

# How far from its own colour a region may flood, as shares of the edge's height. The first stops
# both sides at half height; the others take in what lies off the line between them.
_REACHES = 0.5, 0.7, 1e9


def clean(
    labels: np.ndarray, palette: Palette, colours: np.ndarray, radii: Sequence[float], fringed: bool
) -> np.ndarray:
    """New labels, of which each may be in several pieces or in none.

    The colours are `fringed` if they are CIELAB, of pixels that may have been through JPEG.
    """
    if _all_one(labels):
        return labels
    finest = tuple(radius * palette.finest_scale for radius in radii)
    padded = pad_labels(labels, colours, radii, finest)
    dissolve_rims(padded, palette, fringed)
    refine(padded._replace(radii=finest), palette)
    cleaned = padded.raster()
    thicken_diagonals(cleaned, palette)
    return cleaned


def dissolve_rims(
    padded: PaddedLabels, palette: Palette, fringed: bool, suspects: np.ndarray | bool = True
) -> None:
    """In place. `suspects` says for each label whether it may go."""
    borders, changes = measure_borders(padded, palette)
    heights = find_rims(borders, palette, padded.radii)
    if fringed:
        fringes = find_fringes(padded, palette.colours, borders, np.concatenate(changes))
        heights = np.maximum(heights, fringes)
    _flood_rims(padded, palette, heights * suspects, changes[-1])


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


def _flood_rims(
    padded: PaddedLabels, palette: Palette, heights: np.ndarray, run_ends: np.ndarray
) -> None:
    """Hand rims to the regions on either side. Only rims have a height."""
    labels, is_rim = padded.labels, heights > 0
    rims = np.empty(len(labels) + 8, np.uint32)
    rims = rims[: _list_pixels(labels, is_rim, run_ends, rims)]
    plateaus = np.arange(len(heights), dtype=np.uint32) * ~is_rim
    given = labels, padded.pixels, palette.colours, palette.bands, padded.faces, plateaus
    queues, queued = np.empty((3, len(rims) + 1), np.uint32), np.zeros(len(labels), np.bool_)
    for share in _REACHES:
        rims = rims[: _flood(*given, heights * np.float32(share), rims, queues, queued)]


@compiled
def _list_pixels(
    labels: np.ndarray, chosen: np.ndarray, run_ends: np.ndarray, places: np.ndarray
) -> int:
    """Of the chosen labels. The first run and the last are masked."""
    count = 0
    for run in range(1, len(run_ends)):
        first, length = run_ends[run - 1] + 1, run_ends[run] - run_ends[run - 1]
        length *= chosen[labels[run_ends[run]]]
        for step in range(0, max(length, 1), 8):
            list_bits(255, first + step, places, count + step)
        count += length
    return count


@compiled
def _flood(
    labels: np.ndarray,
    pixels: np.ndarray,
    colours: np.ndarray,
    bands: Columns,
    faces: tuple[int, ...],
    plateaus: np.ndarray,
    reaches: np.ndarray,
    rims: np.ndarray,
    queues: np.ndarray,
    queued: np.ndarray,
) -> int:
    """Advance all fronts by a pixel at a time. It keeps in `rims` what is left, and counts that."""
    count, front, taken, takers = len(rims), queues[0], queues[1], queues[2]
    for index in range(count):
        front[index] = rims[index]
    while count:
        n_taken = np.uint64(0)
        for index in range(count):
            at = front[index]
            taker, distance = nearest_neighbour(labels, pixels, colours, bands, faces, plateaus, at)
            taken[n_taken], takers[n_taken], queued[at] = at, taker, False
            n_taken += np.uint64((taker != 0) & (distance < reaches[labels[at]]))
        for index in range(n_taken):
            labels[taken[index]] = takers[index]
        count = 0
        for index in range(n_taken):
            for face in range(len(faces)):
                front[np.uint64(count)] = at = np.uint32(taken[index] + faces[face])
                wanted = (reaches[labels[at]] > 0) & (not queued[at])
                queued[at] |= wanted
                count += wanted
    for index in range(len(rims)):
        rims[np.uint64(count)] = at = rims[index]
        count += reaches[labels[at]] > 0
    return count
