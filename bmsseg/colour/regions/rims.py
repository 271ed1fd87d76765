"""Tell the rims that a soft edge leaves from things that are thin in their own right.

A soft edge is a slope between two *plateaus*, and mean shift cuts it into thin regions: its *rims*.
A rim's colour lies between those of its plateaus. Sharpening and JPEG leave *ringing* beside an
edge, which counts as a rim too. Lines, spots, flat rings, gradients and texture do not.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bmsseg.colour.regions.borders import BorderTable
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import Columns
from bmsseg.labels.graph import Palette, distance2

# The widest rim, in hs. The second is where its neighbours differ from it by `_STEEP` hr on
# average: elsewhere, so wide a region may be a patch of a flat area.
_THIN, _THIN_IF_STEEP, _STEEP = 1.1, 1.25, 0.5
_WIDEST_SLOPE = 3.0  # in hs; an edge blurred with σ = hs / 2 fits, and a wider slope is a gradient
_MOST_RIMS = 24  # on one side of another
_ONE_SIDED = 0.7  # a region that leans more is a line or a spot
DETOUR = 1.2  # from plateau to plateau by way of a rim's colour: a blend is curved in CIELAB
_TERRACE = 1.5  # a sharper region is flat within, such as a ring of in-between colour
_CRISP = 0.6  # of a border's whole step, taken between two pixels: nothing was blurred there
_ALIKE = 0.25  # of an edge's height: a colour this near a plateau's belongs to that plateau
_MOST_FOREIGN = 0.1  # of a rim's border may lead to other plateaus; more, and it is texture
_EVEN_SHARPNESS, _EVEN_LEAN = 1.1, 0.3  # under both, a slope is so even that it is no texture
_RINGING_HEIGHT = 0.2  # at most, as a share of the edge's height
_FAR_LARGER = 4  # times: ringing lies in such a region,
_RINGING_CONTACT = 0.15, 0.9  # which has between these shares of its border

_as_label: Any = np.uint32  # the borders' own type, so that one variant of each helper serves


class _Profiles(NamedTuple):
    """For each label. Lengths are in hs."""

    perimeters: np.ndarray
    widths: np.ndarray
    # The length of the mean direction from a region's colour to its neighbours': 0 on an even
    # slope, and 1 around a line or a spot.
    lean: np.ndarray
    sharpness: np.ndarray  # the slope at its borders against that through it; under 1 if even
    shapes: np.ndarray


# The last three shapes are thin, and a sloped one has neighbours to either side in colour.
_WIDE, _LINE, _RINGING, _SLOPED = range(4)


def find_rims(borders: BorderTable, palette: Palette, radii: tuple[float, ...]) -> np.ndarray:
    """For each label that is a rim, the height of its edge in hr; 0 for the others."""
    count, given = len(borders.areas), (*palette, palette.bands, borders)
    perimeters, widths, lean, sharpness = np.empty((4, count))
    profiles = _Profiles(perimeters, widths, lean, sharpness, np.empty(count, np.uint8))
    _profile(*given, math.prod(radii), np.empty(len(palette.bands)), profiles)
    plateaus, stand_ins = np.empty((count, 2), np.uint32), np.empty(count, np.uint32)
    _find_plateaus(*given, profiles, plateaus, stand_ins, apart := np.zeros(count))
    plateaus, heights = stand_ins.take(plateaus), np.zeros(count, np.float32)
    _judge(*given, profiles, plateaus, apart, sum(radii) / len(radii), heights)
    heights[plateaus[heights > 0]] = 0  # a plateau has to stay, to take its rims in
    return heights


@inlined
def _gap(colours: np.ndarray, bands: Columns, first: int, second: int) -> float:
    return np.sqrt(distance2(colours, bands, first, second))


@compiled
def _profile(
    colours: np.ndarray,
    scales: np.ndarray,
    bands: Columns,
    borders: BorderTable,
    hs_volume: float,
    pull: np.ndarray,
    out: _Profiles,
) -> None:
    for region in range(len(scales)):
        perimeter = rise = 1e-30
        slope = lean2 = 0.0
        for band in range(len(bands)):
            pull[band] = 0
        for border in range(borders.starts[region], borders.starts[region + 1]):
            other, length = borders.others[border], borders.lengths[border]
            gap = max(_gap(colours, bands, _as_label(region), other), 1e-6)
            perimeter, rise = perimeter + length, rise + length * gap
            slope += borders.rises[border] / gap
            for band in range(len(bands)):
                pull[band] += length / gap * (colours[other, band] - colours[region, band])
        for band in range(len(bands)):
            lean2 += pull[band] * pull[band]
        width, lean = 2 * borders.areas[region] / hs_volume / perimeter, np.sqrt(lean2) / perimeter
        widest = _THIN_IF_STEEP if rise > _STEEP * perimeter * scales[region] else _THIN
        thin = region > 0 and width <= widest * scales[region]
        out.perimeters[region], out.widths[region], out.lean[region] = perimeter, width, lean
        out.sharpness[region] = width * slope / rise
        out.shapes[region] = _WIDE if not thin else _SLOPED if lean < _ONE_SIDED else _LINE


@compiled
def _find_plateaus(
    colours: np.ndarray,
    scales: np.ndarray,
    bands: Columns,
    borders: BorderTable,
    profiles: _Profiles,
    plateaus: np.ndarray,
    stand_ins: np.ndarray,
    apart: np.ndarray,
) -> None:
    """The two of each region, and the width of the slope between them. One on no slope is its own.

    Ringing is no plateau: the region around it stands in for it.
    """
    for index in range(len(scales)):
        region = first = second = stand_ins[index] = _as_label(index)
        for way in range(2 if profiles.shapes[region] != _WIDE else 0):
            first = second
            second, crossed = _climb(colours, scales, bands, borders, profiles, region, first)
            apart[region] += crossed + way * profiles.widths[region] / scales[region]
        if profiles.shapes[region] == _LINE:
            around = _surrounding(borders, profiles, region)
            to_first, to_second = (
                _gap(colours, bands, around, first),
                _gap(colours, bands, around, second),
            )
            across_the_edge, first, second = (
                first if to_first > to_second else second,
                region,
                region,
            )
            faint = _gap(colours, bands, region, around) < _RINGING_HEIGHT * max(
                to_first, to_second
            )
            if faint and around != region:
                first, stand_ins[region], profiles.shapes[region] = (
                    across_the_edge,
                    around,
                    _RINGING,
                )
        plateaus[region, 0], plateaus[region, 1] = first, second


@inlined
def _climb(
    colours: np.ndarray,
    scales: np.ndarray,
    bands: Columns,
    borders: BorderTable,
    profiles: _Profiles,
    region: int,
    behind: int,
) -> tuple[int, float]:
    """Go on to the neighbour that leads farthest from `behind`, until the slope ends."""
    crossed = 0.0
    for _ in range(_MOST_RIMS):
        height, onward, best = _gap(colours, bands, region, behind), region, 0.0
        for border in range(borders.starts[region], borders.starts[region + 1]):
            other = borders.others[border]
            gain = (_gap(colours, bands, other, behind) - height) * borders.lengths[border]
            if gain > best:
                onward, best = other, gain
        if onward == region or profiles.shapes[onward] != _SLOPED:
            return onward, crossed
        region, crossed = onward, crossed + profiles.widths[onward] / scales[onward]
    return region, np.inf


@inlined
def _surrounding(borders: BorderTable, profiles: _Profiles, region: int) -> int:
    """The far larger region in which one lies partly, or else that one itself."""
    around, most = region, _RINGING_CONTACT[0]
    for border in range(borders.starts[region], borders.starts[region + 1]):
        other, share = borders.others[border], borders.lengths[border] / profiles.perimeters[region]
        larger = borders.areas[other] > _FAR_LARGER * borders.areas[region]
        if larger and profiles.shapes[other] != _SLOPED and most < share < _RINGING_CONTACT[1]:
            around, most = other, share
    return around


@compiled
def _judge(
    colours: np.ndarray,
    scales: np.ndarray,
    bands: Columns,
    borders: BorderTable,
    profiles: _Profiles,
    plateaus: np.ndarray,
    apart: np.ndarray,
    hs: float,
    heights: np.ndarray,
) -> None:
    for index in range(len(heights)):
        region, first, second = _as_label(index), plateaus[index, 0], plateaus[index, 1]
        shape, sharpness = profiles.shapes[region], profiles.sharpness[region]
        height = _gap(colours, bands, first, second)
        to_first, to_second = (
            _gap(colours, bands, region, first),
            _gap(colours, bands, region, second),
        )
        terrace, to_nearer = sharpness > _TERRACE, min(to_first, to_second)
        between = (shape == _SLOPED) & (to_first + to_second <= DETOUR * height)
        own_colour = terrace & (to_nearer > _ALIKE * height)
        crisp = terrace & (sharpness > _CRISP * profiles.widths[region] * hs)
        drawn, gradient = crisp & (to_nearer > scales[region]), apart[region] > _WIDEST_SLOPE
        if not (shape == _RINGING or (between and not own_colour)) or drawn or gradient:
            continue
        foreign = 0.0  # the length of border beyond which lies a plateau unlike both of its own
        for border in range(borders.starts[region], borders.starts[region + 1]):
            unlike = 0.0
            for side in range(2):
                theirs = plateaus[borders.others[border], side]
                nearer = min(
                    _gap(colours, bands, theirs, first), _gap(colours, bands, theirs, second)
                )
                unlike = max(unlike, nearer)
            foreign += borders.lengths[border] * (unlike > _ALIKE * height)
        even = (sharpness < _EVEN_SHARPNESS) & (profiles.lean[region] < _EVEN_LEAN)
        texture = foreign > _MOST_FOREIGN * profiles.perimeters[region] and not even
        heights[region] = 0 if texture else height
