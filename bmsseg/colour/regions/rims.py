"""Tell the rims that a soft edge leaves from things that are thin in their own right.

A soft edge is a slope between two *plateaus*, and mean shift cuts it into thin regions: its *rims*.
A rim's colour lies between those of its plateaus. Sharpening and JPEG leave *ringing* beside an
edge, which counts as a rim too. Lines, spots, flat rings, gradients and texture do not.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bmsseg.colour.regions.refining import PaddedLabels
from bmsseg.compiled.indexing import counting_sort, look_up, unlike_places
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import Columns
from bmsseg.labels.graph import Palette, distance2
from bmsseg.labels.pieces import run_areas
from bmsseg.labels.tallies import number_keys

# The widest rim, in hs. The second is where its neighbours differ from it by `_STEEP` hr on
# average: elsewhere, so wide a region may be a patch of a flat area.
_THIN, _THIN_IF_STEEP, _STEEP = 1.1, 1.25, 0.5
_WIDEST_SLOPE = 3.0  # in hs; an edge blurred with σ = hs / 2 fits, and a wider slope is a gradient
_MOST_RIMS = 24  # on one side of another
_ONE_SIDED = 0.7  # a region that leans more is a line or a spot
_DETOUR = 1.2  # from plateau to plateau by way of a rim's colour: a blend is curved in CIELAB
_TERRACE = 1.5  # a sharper region is flat within, such as a ring of in-between colour
_CRISP = 0.6  # of a border's whole step, taken between two pixels: nothing was blurred there
_ALIKE = 0.25  # of an edge's height: a colour this near a plateau's belongs to that plateau
_MOST_FOREIGN = 0.1  # of a rim's border may lead to other plateaus; more, and it is texture
_EVEN_SHARPNESS, _EVEN_LEAN = 1.1, 0.3  # under both, a slope is so even that it is no texture
_RINGING_HEIGHT = 0.2  # at most, as a share of the edge's height
_FAR_LARGER = 4  # times: ringing lies in such a region,
_RINGING_CONTACT = 0.15, 0.9  # which has between these shares of its border


class _BorderTable(NamedTuple):
    """Each border twice, once from either side, sorted by owner. Lengths are in hs."""

    areas: np.ndarray  # of each label, in pixels
    starts: np.ndarray  # of each label's borders, and then their number
    owners: np.ndarray
    others: np.ndarray
    lengths: np.ndarray  # in volumes, areas
    gaps: np.ndarray  # between the two regions' colours, in hr
    slopes: np.ndarray  # of the image across the border, toward the other's colour, in hr an hs

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each label, the sum over its borders of `values` times length."""
        return np.bincount(self.owners, self.lengths * values, len(self.areas))


class _Profiles(NamedTuple):
    """For each label. Lengths are in hs."""

    perimeters: np.ndarray
    widths: np.ndarray
    # The length of the mean direction from a region's colour to its neighbours': 0 on an even
    # slope, and 1 around a line or a spot.
    lean: np.ndarray
    sharpness: np.ndarray  # the slope at its borders against that through it; under 1 if even
    thin: np.ndarray
    sloped: np.ndarray  # thin, with neighbours to either side in colour


class _Plateaus(NamedTuple):
    """For each label. One that is on no slope is its own plateau."""

    first: np.ndarray
    second: np.ndarray
    apart: np.ndarray  # the width of the slope between them


def find_rims(padded: PaddedLabels, palette: Palette) -> np.ndarray:
    """For each label that is a rim, the height of its edge in hr; 0 for the others."""
    borders = _measure_borders(padded, palette)
    labels = np.arange(len(borders.areas), dtype=np.uint32)
    profiles = _profiles_of(borders, palette, padded.radii)
    plateaus, ringing = _plateaus_of(borders, palette, profiles)
    first, second, apart = plateaus
    heights = palette.distances(first, second)
    to_first, to_second = palette.distances(labels, first), palette.distances(labels, second)
    to_nearer = np.minimum(to_first, to_second)

    between = profiles.sloped & (to_first + to_second <= _DETOUR * heights)
    terrace = profiles.sharpness > _TERRACE
    own_colour = terrace & (to_nearer > _ALIKE * heights)
    crisp = terrace & (profiles.sharpness > _CRISP * profiles.widths * np.mean(padded.radii))
    drawn = crisp & (to_nearer > palette.scales)
    gradient = apart > _WIDEST_SLOPE
    even = (profiles.sharpness < _EVEN_SHARPNESS) & (profiles.lean < _EVEN_LEAN)
    foreign = _foreign_length(borders, palette, plateaus, heights) / profiles.perimeters
    texture = ~even & ~(foreign <= _MOST_FOREIGN)

    rims = (ringing | between & ~own_colour) & ~(drawn | gradient | texture)
    rims[first[rims]] = rims[second[rims]] = False  # a plateau has to stay, to take its rims in
    return heights * rims


def _profiles_of(borders: _BorderTable, palette: Palette, radii: tuple[float, ...]) -> _Profiles:
    perimeters = np.maximum(borders.total(np.ones(1)), 1e-30)
    widths = 2 * borders.areas / math.prod(radii) / perimeters
    steps = palette.colours.take(borders.others, 0) - palette.colours.take(borders.owners, 0)
    pull = np.sqrt(sum(np.square(borders.total(band / borders.gaps)) for band in steps.T))
    lean, rise = pull / perimeters, np.maximum(borders.total(borders.gaps), 1e-30)
    sharpness = widths * borders.total(borders.slopes) / rise
    steep = rise > _STEEP * perimeters * palette.scales
    thin = widths / palette.scales <= np.where(steep, _THIN_IF_STEEP, _THIN)
    thin[0] = False
    return _Profiles(perimeters, widths, lean, sharpness, thin, thin & (lean < _ONE_SIDED))


def _plateaus_of(
    borders: _BorderTable, palette: Palette, profiles: _Profiles
) -> tuple[_Plateaus, np.ndarray]:
    """And which labels are ringing. That is no plateau: the region around it stands in for it."""
    labels = np.arange(len(borders.areas), dtype=np.uint32)
    widths = profiles.widths / palette.scales
    ends = _Plateaus(labels.copy(), labels.copy(), widths.copy())
    _climb_both_ways(
        palette.colours, palette.bands, borders, widths, profiles.thin, profiles.sloped, ends
    )

    around = _surrounding(borders, profiles)
    to_first = palette.distances(around, ends.first)
    to_second = palette.distances(around, ends.second)
    faint = palette.distances(labels, around) < _RINGING_HEIGHT * np.maximum(to_first, to_second)
    ringing = profiles.thin & ~profiles.sloped & (around != labels) & faint

    across_the_edge = np.where(to_first > to_second, ends.first, ends.second)
    first = np.where(ringing, across_the_edge, np.where(profiles.sloped, ends.first, labels))
    second = np.where(profiles.sloped, ends.second, labels)
    stand_ins = np.where(ringing, around, labels)
    return _Plateaus(stand_ins[first], stand_ins[second], ends.apart), ringing


@inlined
def _climb(
    colours: np.ndarray,
    bands: Columns,
    borders: _BorderTable,
    widths: np.ndarray,
    sloped: np.ndarray,
    region: int,
    behind: int,
) -> tuple[int, float]:
    """Go on to the neighbour that leads farthest from `behind`, until the slope ends."""
    crossed = 0.0
    for _ in range(_MOST_RIMS):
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
def _climb_both_ways(
    colours: np.ndarray,
    bands: Columns,
    borders: _BorderTable,
    widths: np.ndarray,
    thin: np.ndarray,
    sloped: np.ndarray,
    plateaus: _Plateaus,
) -> None:
    for region in range(len(thin)):
        if thin[region]:
            first, up = _climb(colours, bands, borders, widths, sloped, region, region)
            second, down = _climb(colours, bands, borders, widths, sloped, region, first)
            plateaus.first[region], plateaus.second[region] = first, second
            plateaus.apart[region] += up + down


def _surrounding(borders: _BorderTable, profiles: _Profiles) -> np.ndarray:
    """The far larger region in which each lies partly, or else the region itself."""
    areas, owners, others = borders.areas, borders.owners, borders.others
    shares = borders.lengths / profiles.perimeters[owners]
    fitting = (areas[others] > _FAR_LARGER * areas[owners]) & ~profiles.sloped[others]
    chosen = np.flatnonzero(
        fitting & (shares > _RINGING_CONTACT[0]) & (shares < _RINGING_CONTACT[1])
    )
    chosen = chosen[np.argsort(shares[chosen], stable=True)]
    around = np.arange(len(areas), dtype=np.uint32)
    around[owners[chosen]] = others[chosen]  # the longest border is written last
    return around


def _foreign_length(
    borders: _BorderTable, palette: Palette, plateaus: _Plateaus, heights: np.ndarray
) -> np.ndarray:
    """The length of border beyond which lies a plateau unlike both of a region's own."""
    first, second, _ = plateaus
    own = first[borders.owners], second[borders.owners]
    unlike = [
        np.minimum(*(palette.distances(theirs, plateau) for plateau in own))
        for theirs in (first[borders.others], second[borders.others])
    ]
    return borders.total(np.maximum(*unlike) > _ALIKE * heights[borders.owners])


@compiled
def _cross(
    labels: np.ndarray,
    pixels: np.ndarray,
    colours: np.ndarray,
    bands: Columns,
    places: np.ndarray,
    stride: int,
    keys: np.ndarray,
    steps: np.ndarray,
) -> int:
    count = 0
    for i in range(len(places)):
        here, there = np.uint64(places[i]), np.uint64(places[i] + stride)
        first, second = labels[here], labels[there]
        step = np.float32(0)
        for band in range(len(bands)):
            gap = colours[second, band] - colours[first, band]
            step += gap * (pixels[band, there] - pixels[band, here])
        low, high = np.uint64(min(first, second)), np.uint64(max(first, second))
        keys[np.uint64(count)], steps[np.uint64(count)] = low << np.uint64(32) | high, step
        count += low != 0
    return count


@compiled
def _add_up(
    numbers: np.ndarray, steps: np.ndarray, face: float, radius: float, sums: np.ndarray
) -> None:
    for i in range(len(numbers)):
        border = np.uint64(numbers[i])
        sums[border, 0] += face
        sums[border, 1] += face * radius * steps[i]


def _measure_borders(padded: PaddedLabels, palette: Palette) -> _BorderTable:
    labels, count = padded.labels, len(palette.colours)
    changes = [unlike_places(labels, (0, stride)) for stride in padded.strides]
    total = sum(map(len, changes))
    keys, steps, cuts = np.empty(total, np.uint64), np.empty(total, np.float32), [0]
    given = labels, padded.pixels, palette.colours, palette.bands
    for places, stride in zip(changes, padded.strides, strict=True):
        cuts.append(cuts[-1] + _cross(*given, places, stride, keys[cuts[-1] :], steps[cuts[-1] :]))
    distinct, numbers = number_keys(keys[: cuts[-1]])
    sums, volume = np.zeros((len(distinct), 2)), math.prod(padded.radii)
    for (start, stop), radius in zip(pairwise(cuts), padded.radii, strict=True):
        _add_up(numbers[start:stop], steps[start:stop], radius / volume, radius, sums)

    run_starts = np.concatenate([np.zeros(1, np.uint32), changes[-1] + 1])
    areas = run_areas(run_starts, look_up(labels, run_starts), len(labels), count)
    ends = distinct.view(np.uint32)
    order, starts = counting_sort(ends.astype(np.int64), count)
    owners, others = ends[order], ends[order ^ 1]
    lengths, rises = sums.take(order >> 1, 0).T.copy()
    gaps = np.maximum(palette.distances(owners, others), 1e-6)
    return _BorderTable(areas, starts, owners, others, lengths, gaps, rises / (lengths * gaps))
