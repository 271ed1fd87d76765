"""Find the colour fringes that JPEG leaves beside a sharp edge.

JPEG keeps colour at half the resolution of lightness, and far less exactly. So a *fringe* is a thin
region with the lightness of the larger one that it lies in, its *host*, and with a weak echo of the
colours of an edge nearby. The colours are CIELAB, and lengths are in pixels, as JPEG's are.
"""

import numpy as np

from bmsseg.colour.regions.borders import BorderTable
from bmsseg.colour.regions.refining import PaddedLabels
from bmsseg.compiled.jit import compiled, inlined

_WIDEST = 4.0
_HOST_AREA, _HOST_CONTACT = 8, 0.3  # at least: times the fringe's area, and of its border
_LIGHTNESS_STEP = 0.3  # at most, against the step in colour
_ECHO = 2.5  # the edge's step in colour is at least so many times the fringe's
_NEAR_THE_EDGE = 0.75  # of a fringe's border; a line that only ends at an edge has less
# Where the edge is looked for. JPEG's blocks of colour are 16 pixels wide.
_COMPASS = [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx]
_PROBES = np.concatenate([np.multiply(_COMPASS, distance) for distance in (3, 9, 17)])


def find_fringes(
    padded: PaddedLabels, colours: np.ndarray, borders: BorderTable, changes: np.ndarray
) -> np.ndarray:
    """For each label that is a fringe, the least height of its edge in hr; 0 for the others.

    `changes` are pixels along the borders.
    """
    heights, hosts = np.zeros(len(colours), np.float32), np.zeros(len(colours), np.uint32)
    widest = _WIDEST * min(padded.radii)  # as the borders' lengths are in hs
    _find_hosts(colours, borders, widest, hosts, heights)
    leads = np.zeros(len(colours), np.float32)
    _look_for_edges(padded.labels, padded.shape[2], colours, changes, hosts, heights, leads)
    return heights * (leads > 0)


@inlined
def _colour_step(colours: np.ndarray, first: int, second: int) -> float:
    a, b = colours[first, 1] - colours[second, 1], colours[first, 2] - colours[second, 2]
    return np.sqrt(a * a + b * b)


@compiled
def _find_hosts(
    colours: np.ndarray, borders: BorderTable, widest: float, hosts: np.ndarray, heights: np.ndarray
) -> None:
    for region in range(len(hosts)):
        area, perimeter, contact, host = borders.areas[region], 0.0, 0.0, np.uint32(0)
        for border in range(borders.starts[region], borders.starts[region + 1]):
            other, length = borders.others[border], borders.lengths[border]
            perimeter += length
            if (borders.areas[other] > _HOST_AREA * area) & (length > contact):
                step = _colour_step(colours, region, other)
                if abs(colours[region, 0] - colours[other, 0]) < _LIGHTNESS_STEP * step:
                    host, contact, heights[region] = other, length, _ECHO * step
        if contact > _HOST_CONTACT * perimeter and 2 * area < widest * perimeter:
            hosts[region] = host


@compiled
def _look_for_edges(
    labels: np.ndarray,
    width: int,
    colours: np.ndarray,
    places: np.ndarray,
    hosts: np.ndarray,
    heights: np.ndarray,
    leads: np.ndarray,
) -> None:
    """A region's lead is positive if enough of its places are near an edge of its host."""
    for index in range(len(places)):
        region = labels[places[index]]
        if not hosts[region]:
            continue
        at, near = np.int64(places[index]), False
        for probe in range(len(_PROBES)):
            x, there = (
                at % width + _PROBES[probe, 1],
                at + _PROBES[probe, 0] * width + _PROBES[probe, 1],
            )
            if 0 <= x < width and 0 <= there < len(labels) and labels[np.uint64(there)]:
                near |= (
                    _colour_step(colours, hosts[region], labels[np.uint64(there)]) > heights[region]
                )
        leads[region] += near - _NEAR_THE_EDGE
