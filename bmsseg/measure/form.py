"""The columns of `measures=["shape"]`, from one more pass over the labels.

A convex hull needs only where each of a region's rows starts and ends. As in scikit-image, a pixel
reaches to the middles of its sides, and a hull's area is the number of pixels whose centres it
holds. Within the compiled code, coordinates count in half pixels.
"""

from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.geometry import equivalent_diameter, shape_of
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import Executor
from bmsseg.labels.grid import Block
from bmsseg.measure.totals import Totals, orientations
from bmsseg.measure.units import Table

# To a pixel's neighbours, one of each opposite pair. The first four lie in a plane.
_DIRECTIONS = np.array([step for step in product((-1, 0, 1), repeat=3) if step > (0, 0, 0)])
_MOST_CORRECTION = 0.85, 1.35  # beyond these, a hull is too unlike its region to correct it
_SAMPLED_DIRECTIONS = 20_000  # on a half sphere, to weigh the directions of a volume
_NO_START = np.iinfo(np.int32).max
_CENTRES, _SIDES = np.int64(0), np.int64(1)  # a pixel's reach; as ints, each would compile
_CORNERS = 0.55  # pixels; by so much, the hull of a disc of any size is too long for its corners


class _RowEnds(NamedTuple):
    """For each label from 1, every row of its bounding box, plane by plane."""

    first_rows: np.ndarray  # of each label, and one past the last
    ends: np.ndarray  # the first and the last column; a row without the label has _NO_START and -1


class OutlineCounts(NamedTuple):
    """What the measures of form need to know of each label from 1."""

    rows: _RowEnds
    lines: np.ndarray  # how often a line through the pixels' centres enters it, by direction


class _Hulls(NamedTuple):
    """A row for each label from 1. Lengths are in the units of the pixels' sides."""

    pixels: np.ndarray
    widest: np.ndarray
    narrowest: np.ndarray
    # These are of the tighter hull through the pixels' centres, and only for a plane.
    perimeter: np.ndarray
    lines: np.ndarray  # how many rows, columns and diagonals of each kind enter it


def measure_outlines(
    executor: Executor, index: int, labels: FrameLabels, totals: Totals
) -> OutlineCounts:
    assert totals.shapes
    padding = ((0, 0), (3 - executor.layout.ndim, 0))
    starts = np.pad(totals.shapes.starts, padding)[:, :2]
    sizes = (np.pad(totals.shapes.stops, padding, constant_values=1)[:, :2] - starts).clip(0)
    first_rows = np.append(0, np.cumsum(sizes[1:].prod(1)))
    ends = np.tile(np.array([_NO_START, -1], np.int32), (first_rows[-1], 1))
    directions = _DIRECTIONS[: 4 if executor.layout.ndim == 2 else None]
    lines = np.zeros((labels.n_labels + 1, len(directions)), np.int64)
    work = partial(_of_tile, directions)
    for present, inner, runs in executor.map_tiles(work, index, labels, "core"):
        lines[present] -= inner
        label, (z, y, start, last) = present[runs[:, 0]], runs[:, 1:].T
        rows = first_rows[label - 1] + (z - starts[label, 0]) * sizes[label, 1]
        rows += y - starts[label, 1]
        np.minimum.at(ends[:, 0], rows, start)
        np.maximum.at(ends[:, 1], rows, last)
    return OutlineCounts(_RowEnds(first_rows, ends), (lines + totals.areas[:, None])[1:])


def _of_tile(
    directions: np.ndarray, tile: Block, _: object, labels: FrameLabels
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some labels; their pairs of neighbouring pixels; and runs, as label, z, y, first, last x."""
    present, labels = labels.compacted()
    onward, size = labels.array(tile.onward), shape_of(tile.core)
    inner = np.zeros((len(present), len(directions)), np.int64)
    for column, step in enumerate(directions):
        # A pair belongs to the tile that holds the first corner of its box.
        starts, extent = (-step).clip(0), np.minimum(size, onward.shape - np.abs(step))
        one, other = (onward[tuple(map(slice, at, at + extent))] for at in (starts, starts + step))
        _count_pairs(one, other, inner, column)
    core = onward[tuple(map(slice, size))]
    changes = np.ones((*size[:2], size[2] + 1), bool)
    np.not_equal(core[..., 1:], core[..., :-1], out=changes[..., 1:-1])
    z, y, x = np.unravel_index(np.flatnonzero(changes[..., :-1] & (core != 0)), size)
    last = np.flatnonzero(changes[..., 1:] & (core != 0)) % size[2]
    top, upper, left = (side.start for side in tile.core)
    columns = core[z, y, x], z + top, y + upper, x + left, last + left
    return present, inner, np.stack(columns, 1, dtype=np.int32, casting="unsafe")


@compiled
def _count_pairs(one: np.ndarray, other: np.ndarray, pairs: np.ndarray, column: int) -> None:
    for z in range(one.shape[0]):
        for y in range(one.shape[1]):
            for x in range(one.shape[2]):
                if one[z, y, x] and one[z, y, x] == other[z, y, x]:
                    pairs[one[z, y, x], column] += 1


def form_columns(outline: OutlineCounts, totals: Totals, sides: np.ndarray) -> Table:
    """For pixels of these sides, which have a row for each label from 1."""
    assert totals.shapes
    areas, ndim = totals.areas[1:], sides.shape[1]
    size = areas * sides.prod(1)
    diameter = equivalent_diameter(size, ndim)
    if ndim == 2:
        hulls = _plane_hulls(outline.rows, sides)
        perimeter = _perimeters(outline.lines, hulls, sides)
        roundness = (np.pi * diameter / perimeter) ** 2
    else:
        heights = (totals.shapes.stops - totals.shapes.starts)[1:, 1]
        hulls = _volume_hulls(outline.rows, heights, sides)
        perimeter = _surfaces(outline.lines, sides)
        roundness = np.pi * diameter**2 / perimeter
    table = {"diameter": diameter, "feret_max": hulls.widest, "feret_min": hulls.narrowest}
    table |= {"solidity": areas / hulls.pixels, "circularity": np.minimum(roundness, 1)}
    table["smooth_perimeter"] = perimeter
    if ndim == 2:
        table["orientation"] = orientations(totals.shapes, totals.areas, sides)
    return table


def _perimeters(lines: np.ndarray, hulls: _Hulls, sides: np.ndarray) -> np.ndarray:
    """By Crofton's formula, which alone is up to 6% off on a small disc or a square.

    Its error on the region's hull, whose length is well known, is taken out.
    """
    height, width = sides.T
    slope, diagonal = np.arctan2(height, width), np.pi / 4 * height * width / np.hypot(*sides.T)
    weights = np.transpose([slope * height, diagonal, (np.pi / 2 - slope) * width, diagonal])
    correction = hulls.perimeter / (hulls.lines * weights).sum(1)
    return (lines * weights).sum(1) * correction.clip(*_MOST_CORRECTION)


def _surfaces(lines: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """By Crofton's formula. A direction weighs as much as the part of a sphere nearest to it."""
    if not len(sides):
        return np.zeros(0)
    steps, turns = _DIRECTIONS * sides[0], np.arange(_SAMPLED_DIRECTIONS) + 0.5
    lengths, z = np.linalg.norm(steps, axis=1), turns / _SAMPLED_DIRECTIONS
    around = np.sqrt(1 - z * z) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * turns)
    nearest = np.abs(np.transpose([z, around.real, around.imag]) @ steps.T / lengths).argmax(1)
    shares = np.bincount(nearest, minlength=len(steps)) / _SAMPLED_DIRECTIONS
    return 4 * sides[0].prod() * (lines @ (shares / lengths))


def _no_hulls(count: int) -> _Hulls:
    return _Hulls._make([*np.zeros((4, count)), np.zeros((count, 4))])


def _plane_hulls(rows: _RowEnds, sides: np.ndarray) -> _Hulls:
    """`sides` has the height and the width of each label's pixels."""
    count, tallest = len(sides), int(np.diff(rows.first_rows).max(initial=0))
    hulls = _no_hulls(count)
    filled = np.empty((tallest, 2), np.int32)
    corners = np.empty((4 * tallest + 4, 2), np.int64)
    _measure(rows, np.array(sides, np.float64, order="C"), filled, corners, hulls)
    return hulls


@compiled
def _measure(
    rows: _RowEnds, sides: np.ndarray, filled: np.ndarray, corners: np.ndarray, out: _Hulls
) -> None:
    for k in range(len(sides)):
        ends = rows.ends[rows.first_rows[k] : rows.first_rows[k + 1]]
        if not len(ends):
            continue
        height, width, inside = sides[k, 0] / 2, sides[k, 1] / 2, filled[: len(ends)]
        hull = corners[: _hull(ends, _CENTRES, corners)]
        out.perimeter[k] = _perimeter(hull, _fill(hull, inside), height, width)
        _count_lines(inside, out.lines[k])
        hull = corners[: _hull(ends, _SIDES, corners)]
        out.pixels[k], out.narrowest[k] = _fill(hull, inside), _calipers(hull, height, width)[1]
        # scikit-image takes the greatest width from the outline of the filled hull.
        out.widest[k] = _calipers(corners[: _hull(inside, _SIDES, corners)], height, width)[0]


@compiled
def _hull(ends: np.ndarray, reach: Any, corners: np.ndarray) -> int:
    """By Andrew's monotone chain: down the left side, and up the right.

    It gives the number of corners, with the first repeated at the end.
    """
    count = 0
    for side in range(2):
        first, way = count, 1 - 2 * side
        for step in range(len(ends)):
            row = len(ends) - 1 - step if side else step
            for part in range(-reach, reach + 1 if ends[row, 1] >= 0 else -reach):
                y = 2 * row + way * part
                x = 2 * int(ends[row, side]) - way * reach * (part == 0)
                if count > first and corners[count - 1, 0] == y:  # two rows meet here
                    count -= 1
                    x = max(x, corners[count, 1]) if side else min(x, corners[count, 1])
                while (
                    count > first + 1 and _turn(corners[count - 2], corners[count - 1], y, x) <= 0
                ):
                    count -= 1
                corners[count, 0], corners[count, 1] = y, x
                count += 1
    corners[count, 0], corners[count, 1] = corners[0, 0], corners[0, 1]
    return count + 1


@inlined
def _turn(origin: np.ndarray, corner: np.ndarray, y: int, x: int) -> int:
    return (corner[0] - origin[0]) * (x - origin[1]) - (corner[1] - origin[1]) * (y - origin[0])


@compiled
def _fill(hull: np.ndarray, inside: np.ndarray) -> int:
    """Find the ends of the rows of pixels in a hull, and count those pixels."""
    inside[0, 0], inside[0, 1] = hull[0, 1] // 2, hull[1, 1] // 2  # if the hull is one level line
    for i in range(len(hull) - 1):
        y, x = hull[i, 0], hull[i, 1]
        down, right = hull[i + 1, 0] - y, hull[i + 1, 1] - x
        for row in range((min(y, y + down) + 1) // 2, max(y, y + down) // 2 + 1 if down else 0):
            crossing = x * down + right * (2 * row - y)
            if down > 0:
                inside[row, 0] = -(-crossing // (2 * down))
            else:
                inside[row, 1] = crossing // (2 * down)
    pixels = 0
    for row in range(len(inside)):
        pixels += inside[row, 1] - inside[row, 0] + 1
        if inside[row, 1] < inside[row, 0]:
            inside[row, 0], inside[row, 1] = _NO_START, -1
    return pixels


@inlined
def _perimeter(hull: np.ndarray, pixels: int, height: float, width: float) -> float:
    """Of the hull, widened evenly until it has its pixels' area. That keeps P² − 4πA."""
    length = area = 0.0
    for i in range(len(hull) - 1):
        down, right = hull[i + 1, 0] - hull[i, 0], hull[i + 1, 1] - hull[i, 1]
        length += np.sqrt((down * height) ** 2 + (right * width) ** 2)
        area += _turn(hull[0], hull[i], hull[i + 1, 0], hull[i + 1, 1]) / 2
    widened = np.sqrt(length**2 + 4 * np.pi * (4 * pixels - area) * height * width)
    return max(widened - _CORNERS * (height + width), np.sqrt(16 * np.pi * pixels * height * width))


@inlined
def _count_lines(ends: np.ndarray, lines: np.ndarray) -> None:
    """In the order of `_DIRECTIONS`: along a row, and down to the left, straight, to the right."""
    for row in range(len(ends)):
        start, last = np.int64(ends[row, 0]), np.int64(ends[row, 1])
        if last < 0:
            continue
        lines[0] += 1
        for shift in range(-1, 2):
            lines[2 + shift] += last - start + 1
            if row:
                both = min(last, ends[row - 1, 1] + shift) - max(start, ends[row - 1, 0] + shift)
                lines[2 + shift] -= max(both + 1, 0)


@compiled
def _calipers(hull: np.ndarray, height: float, width: float) -> tuple[float, float]:
    """The greatest distance between two corners, and the least depth behind a side."""
    widest, narrowest = 0.0, np.inf
    for i in range(len(hull) - 1):
        deepest = 0
        for j in range(len(hull) - 1):
            down, right = (hull[j, 0] - hull[i, 0]) * height, (hull[j, 1] - hull[i, 1]) * width
            widest = max(widest, down * down + right * right)
            deepest = max(deepest, _turn(hull[i], hull[i + 1], hull[j, 0], hull[j, 1]))
        down, right = (hull[i + 1, 0] - hull[i, 0]) * height, (hull[i + 1, 1] - hull[i, 1]) * width
        if down or right:
            narrowest = min(narrowest, deepest * height * width / np.sqrt(down**2 + right**2))
    return np.sqrt(widest), narrowest


def _volume_hulls(rows: _RowEnds, heights: np.ndarray, sides: np.ndarray) -> _Hulls:
    """`heights` are those of the labels' boxes. The least width is sought across the facets."""
    from scipy.spatial import ConvexHull
    from scipy.spatial.distance import pdist

    hulls = _no_hulls(len(sides))
    face_middles = np.vstack([np.eye(3), -np.eye(3)]) / 2
    for k in np.flatnonzero(np.diff(rows.first_rows)):
        ends = rows.ends[rows.first_rows[k] : rows.first_rows[k + 1]]
        places = np.transpose(np.divmod(np.arange(len(ends)), heights[k]))
        used = ends[:, 1] >= 0
        centres = np.vstack([np.column_stack([places, end])[used] for end in ends.T])
        hull = ConvexHull((centres[:, None] + face_middles).reshape(-1, 3))
        facets = np.unique(hull.equations.round(9), axis=0)
        hulls.pixels[k] = _voxels_within(facets, places)
        corners, normals = hull.points[hull.vertices] * sides[k], facets[:, :3] / sides[k]
        hulls.widest[k] = pdist(corners).max()
        widths = np.ptp(corners @ normals.T, axis=0) / np.linalg.norm(normals, axis=1)
        hulls.narrowest[k] = widths.min()
    return hulls


def _voxels_within(facets: np.ndarray, rows: np.ndarray) -> int:
    """Each facet bounds each row from one side, or else holds all of it or nothing."""
    total, slopes = 0, facets[:, 2]
    for some in np.array_split(rows, len(rows) * len(facets) // 2**22 + 1):
        room = 1e-5 - (some @ facets[:, :2].T + facets[:, 3])
        last = np.floor((room[:, slopes > 0] / slopes[slopes > 0]).min(1))
        first = np.ceil((room[:, slopes < 0] / slopes[slopes < 0]).max(1))
        total += int((last - first + 1).clip(0)[(room[:, slopes == 0] >= 0).all(1)].sum())
    return total
