"""Find the *misfits*: the pixels of a frame that the regions of the frame before do not explain."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from bmsseg.colour.regions.rims import DETOUR
from bmsseg.colour.video.motion import Motion, cell_labels, spread
from bmsseg.compiled.indexing import list_bits, look_up
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns, bits_of, eight_zeros, load_eight, where
from bmsseg.labels.graph import Palette, distance2, rows_distance2

# In hr, from a region's colour: of a misfit by itself, and of the mean over some cells around one.
_MISFIT, _WIDE_MISFIT, _WIDE_CELLS = 1.3, 0.6, (3, 3)
_STEEPNESS = 20  # with which the first limit falls to nothing, as that mean nears the second
_FEWEST_INNER_CELLS = 6  # to give a region its colour
_AROUND, _FEWEST_AROUND = (5, 5), 5  # as many as on a thin line; sparser ones are grain
_BLUR_REACHES = 0.25, 0.6  # in hs: so near another region, a blend of the two colours is no misfit
_ITS_OWN = 0.1  # of their distance: so near the other's colour, a pixel is on the wrong side


def find_misfits(
    labels: np.ndarray,
    colours: np.ndarray,
    palette: Palette,
    radii: Sequence[float],
    motion: Motion,
) -> np.ndarray:
    """As flat indices. A pixel that is in use and has no label is always one."""
    pixels = colours.reshape(len(colours), -1)
    given = labels.ravel(), pixels, palette, palette.bands, _limits(labels, palette, motion).ravel()
    places = np.empty(labels.size + 8, np.uint32)
    places = places[: _list_suspects(*given, places)]
    suspects = np.zeros(labels.shape[1:], np.uint8)
    suspects.put(places, 1)
    crowds = cv2.boxFilter(suspects, -1, _AROUND, normalize=False).ravel()
    probes = [
        way * stride * math.ceil(reach * radius)
        for reach in _BLUR_REACHES
        for stride, radius in zip((labels.shape[2], 1), radii, strict=True)
        for way in (-1, 1)
    ]
    return places[: _keep_misfits(*given, crowds, np.array(probes), places)]


def with_inner_colours(palette: Palette, labels: np.ndarray, cells: np.ndarray) -> Palette:
    """A soft edge dilutes a region's mean, which would make a misfit of its middle."""
    own, within = _inner_cells(labels)
    places, colours = np.flatnonzero(within), palette.colours.copy()
    counts = np.bincount(own := own.take(places), minlength=len(colours))
    wide = np.flatnonzero(counts[1:] >= _FEWEST_INNER_CELLS) + 1
    for band, values in enumerate(cells):
        colours[wide, band] = np.bincount(own, values.take(places))[wide] / counts[wide]
    return palette._replace(colours=colours)


def _inner_cells(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The label of each cell, and whether those around it have the same."""
    own = cell_labels(labels)
    as_floats, square = own.astype(np.float32), np.ones(_WIDE_CELLS, np.uint8)
    return own, cv2.erode(as_floats, square) == cv2.dilate(as_floats, square)


def _limits(labels: np.ndarray, palette: Palette, motion: Motion) -> np.ndarray:
    """For each pixel, the squared distance from its region's colour that makes it a misfit."""
    own, within = _inner_cells(labels)
    errors, scales = np.zeros(own.shape, np.float32), look_up(palette.scales, own)
    for band, means in zip(motion.colours, palette.colours.T, strict=True):
        errors += cv2.blur((band - look_up(means, own)) * within, _WIDE_CELLS) ** 2
    limits = np.minimum(_MISFIT * scales, _STEEPNESS * (_WIDE_MISFIT * scales - np.sqrt(errors)))
    # The sign stays, so that the edge of a wide misfit is smooth between the cells.
    return spread(np.where(motion.awake, limits * np.abs(limits), np.float32(1e9)), labels.shape)


@compiled
def _list_suspects(
    labels: np.ndarray,
    pixels: np.ndarray,
    palette: Palette,
    bands: Columns,
    limits: np.ndarray,
    places: np.ndarray,
) -> int:
    """Eight pixels at a time are compared with the regions of the first and of the last."""
    count = 0
    for at in range(0, len(labels) - 7, 8):
        first, last = labels[at], labels[at + 7]
        to_first = to_last = eight_zeros()
        for band in range(len(bands)):
            values = load_eight(pixels, (band, at))
            one, other = values - palette.colours[first, band], values - palette.colours[last, band]
            to_first, to_last = to_first + one * one, to_last + other * other
        own = load_eight(labels, at)
        limit = where(own != 0, load_eight(limits, at), 0)
        far = bits_of(limit <= where(own != first, to_last, to_first))
        count = list_bits(far, at, places, count)
    for at in range(len(labels) - len(labels) % 8, len(labels)):
        places[count], count = at, count + 1
    return count


@compiled
def _keep_misfits(
    labels: np.ndarray,
    pixels: np.ndarray,
    palette: Palette,
    bands: Columns,
    limits: np.ndarray,
    crowds: np.ndarray,
    probes: np.ndarray,
    places: np.ndarray,
) -> int:
    colours, far, count = palette.colours, 0, 0
    for index in range(len(places)):
        places[np.uint64(far)] = at = places[index]
        own = labels[at]
        limit = limits[at] if own else np.float32(0)
        beyond = rows_distance2(pixels.T, at, colours, own, bands) >= limit
        far += beyond & ((crowds[at] >= _FEWEST_AROUND) | (own == 0))
    for index in range(far):
        places[np.uint64(count)] = at = places[index]
        own, count = labels[at], count + 1
        to_own = np.sqrt(rows_distance2(pixels.T, at, colours, own, bands))
        for probe in range(len(probes) if own else 0):
            other = labels[np.uint64(min(max(at + probes[probe], 0), len(labels) - 1))]
            to_other = np.sqrt(rows_distance2(pixels.T, at, colours, other, bands))
            gap = np.sqrt(distance2(colours, bands, own, other))
            if (to_own + to_other < DETOUR * gap) & (to_other > _ITS_OWN * gap) & (other != 0):
                count -= 1
                break
    return count
