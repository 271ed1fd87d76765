"""Tell the rims that a soft edge leaves from things that are thin in their own right.

A rim is a thin region on a short slope. Climbing from it in either direction leads to a *shore*: a
region that is not on a slope. Its colour lies between those of its two shores.
"""

import math
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import Columns
from bmsseg.regions.borders import Borders, measure_borders
from bmsseg.regions.canvas import Canvas
from bmsseg.regions.palette import Palette, distance2

# In hs. An edge blurred with σ = hs / 2 fits; a wider slope is a gradient, and keeps its bands.
_THIN, _WIDEST_SLOPE = 1.1, 3.0
_MOST_BANDS = 24  # on one side of a rim
# The mean direction from a region's colour to its neighbours' has length 0 on an even slope, and 1
# around a line or a spot.
_ONE_SIDED = 0.7
_DETOUR = 1.2  # from shore to shore by way of a rim's colour: a blend is curved in CIELAB
# The slope at a region's borders against that through it: under 1 on an even slope, and above this
# for a terrace, such as a flat ring of in-between colour.
_TERRACE = 1.5
_CRISP = 0.6  # of a border's whole step, taken between two pixels: nothing was blurred there
_ALIKE = 0.25  # of an edge's height: a colour this near a shore's belongs to that shore
# This share of a rim's border may lead to other shores; more, and it is texture. That is not asked
# of a plain slope, whose sharpness and lean are under these.
_MOST_FOREIGN, _PLAIN_SHARPNESS, _PLAIN_LEAN = 0.1, 1.1, 0.3
# An echo, as from ringing or sharpening, lies against an edge in a far larger region, and differs
# from that by a small share of the edge's height.
_ECHO, _FAR_LARGER, _ECHO_CONTACT = 0.2, 4, (0.15, 0.9)


class Shores(NamedTuple):
    """For each label. One that is not thin is its own shore."""

    first: np.ndarray
    second: np.ndarray
    widths: np.ndarray  # of the slope between them


def find_rims(canvas: Canvas, palette: Palette) -> np.ndarray:
    """For each label that is a rim, the height of its edge in hr; 0 for the others."""
    borders = measure_borders(canvas, palette)
    labels = np.arange(len(borders.areas), dtype=np.uint32)
    perimeters = np.maximum(borders.total(np.ones(1)), 1e-30)
    widths = 2 * borders.areas / math.prod(canvas.radii) / perimeters
    relative_widths = widths / palette.scales
    thin = (relative_widths <= _THIN) & (labels > 0)
    lean = _lean(borders, palette) / perimeters
    sloped = thin & (lean < _ONE_SIDED)
    shores = Shores(labels.copy(), labels.copy(), relative_widths.copy())
    _find_shores(palette.colours, palette.bands, borders, relative_widths, thin, sloped, shores)

    grounds = _grounds(borders, perimeters, sloped)
    to_first, to_second = (palette.distances(grounds, shore) for shore in shores[:2])
    echoes = thin & ~sloped & (grounds != labels)
    echoes &= palette.distances(labels, grounds) < _ECHO * np.maximum(to_first, to_second)
    across = np.where(to_first > to_second, shores.first, shores.second)
    past_echoes = np.where(echoes, grounds, labels)
    first = past_echoes[np.where(echoes, across, np.where(sloped, shores.first, labels))]
    second = past_echoes[np.where(sloped, shores.second, labels)]

    heights = palette.distances(first, second)
    to_first, to_second = palette.distances(labels, first), palette.distances(labels, second)
    to_nearer = np.minimum(to_first, to_second)
    sharpness = (
        widths * borders.total(borders.slopes) / np.maximum(borders.total(borders.gaps), 1e-30)
    )
    terraces = sharpness > _TERRACE
    rims = sloped & (to_first + to_second <= _DETOUR * heights)
    rims = echoes | rims & ~(terraces & (to_nearer > _ALIKE * heights))
    crisp = terraces & (sharpness > _CRISP * widths * np.mean(canvas.radii))
    rims &= ~(crisp & (to_nearer > palette.scales)) & (shores.widths <= _WIDEST_SLOPE)
    foreign = _foreign(borders, palette, first, second, heights) / perimeters
    rims &= (foreign <= _MOST_FOREIGN) | (sharpness < _PLAIN_SHARPNESS) & (lean < _PLAIN_LEAN)
    rims[first[rims]] = rims[second[rims]] = False
    return heights * rims


def _lean(borders: Borders, palette: Palette) -> np.ndarray:
    """How far all of each region's neighbours lie to one side of it in colour."""
    gaps = palette.colours.take(borders.others, 0) - palette.colours.take(borders.owners, 0)
    return np.sqrt(sum(np.square(borders.total(band / borders.gaps)) for band in gaps.T))


@inlined
def _climb(
    colours: np.ndarray,
    bands: Columns,
    borders: Borders,
    widths: np.ndarray,
    sloped: np.ndarray,
    region: int,
    behind: int,
) -> tuple[int, float]:
    """Go on to the neighbour that leads farthest from `behind`, until the slope ends."""
    crossed = 0.0
    for _ in range(_MOST_BANDS):
        height, onward, best = np.sqrt(distance2(colours, bands, region, behind)), region, 0.0
        for border in range(borders.starts[region], borders.starts[region + 1]):
            other = int(borders.others[border])
            gain = np.sqrt(distance2(colours, bands, other, behind)) - height
            if gain * borders.lengths[border] > best:
                onward, best = other, gain * borders.lengths[border]
        if onward == region or not sloped[onward]:
            return onward, crossed
        region, crossed = onward, crossed + widths[onward]
    return region, np.inf


@compiled
def _find_shores(
    colours: np.ndarray,
    bands: Columns,
    borders: Borders,
    widths: np.ndarray,
    thin: np.ndarray,
    sloped: np.ndarray,
    shores: Shores,
) -> None:
    for region in range(len(thin)):
        if thin[region]:
            first, up = _climb(colours, bands, borders, widths, sloped, region, region)
            second, down = _climb(colours, bands, borders, widths, sloped, region, first)
            shores.first[region], shores.second[region] = first, second
            shores.widths[region] += up + down


def _grounds(borders: Borders, perimeters: np.ndarray, sloped: np.ndarray) -> np.ndarray:
    """The far larger region in which each lies partly, or else the region itself."""
    areas, owners, others = borders.areas, borders.owners, borders.others
    shares = borders.lengths / perimeters[owners]
    fitting = (areas[others] > _FAR_LARGER * areas[owners]) & ~sloped[others]
    chosen = np.flatnonzero(fitting & (shares > _ECHO_CONTACT[0]) & (shares < _ECHO_CONTACT[1]))
    chosen = chosen[np.argsort(shares[chosen], stable=True)]
    grounds = np.arange(len(areas), dtype=np.uint32)
    grounds[owners[chosen]] = others[chosen]  # the longest border is written last
    return grounds


def _foreign(
    borders: Borders, palette: Palette, first: np.ndarray, second: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    """The length of border beyond which lies a shore unlike both of a region's own."""
    own = first[borders.owners], second[borders.owners]
    unlike = [
        np.minimum(*(palette.distances(theirs, shore) for shore in own))
        for theirs in (first[borders.others], second[borders.others])
    ]
    return borders.total(np.maximum(*unlike) > _ALIKE * heights[borders.owners])
