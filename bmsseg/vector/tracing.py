"""Trace the outlines of regions along the pixels' edges, at once or in bounded memory.

A corner depends on the four pixels around it alone, so corners are found window by window. One
sweep then links them into rings, which makes the outlines the same for any windows.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np
from imagecodecs import zstd_decode, zstd_encode

from bmsseg.base.threads import in_strips
from bmsseg.compiled.indexing import counting_sort, list_bits, look_up
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import bits_of, load_eight
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.grid import Block
from bmsseg.labels.pieces import find_pieces, find_runs

# A corner is one pass of an outline through a point: a row of four int32. Its turn holds two
# headings, which count clockwise from east, with the region to the right. A junction is where
# borders meet, whether or not the outline turns there.
_LABEL, _X, _Y, _TURN = range(4)
_LEAVING, _JUNCTION = 2, 4  # their first bits in a turn; the heading that arrives is below them
_POINT_NANOSECONDS = 6  # about, for each pixel

Polygon = list[np.ndarray]  # its outer ring, and its holes
_LENGTH_AT_ONCE = 2**20  # of outlines, in pixel edges


class Outlines(NamedTuple):
    """A polygon for each label: its outer ring, clockwise on the screen, and then its holes."""

    labels: np.ndarray
    first_rings: np.ndarray  # of each polygon, and one past the last
    first_points: np.ndarray  # of each ring, and one past the last
    points: np.ndarray  # x, y; a ring does not repeat its first
    junctions: np.ndarray

    def polygons(self, points: np.ndarray) -> Iterator[list[np.ndarray]]:
        """Each polygon's rings, as parts of an array that has a row for each point."""
        starts = self.first_points.tolist()
        for first, stop in pairwise(self.first_rings.tolist()):
            yield [points[a:b] for a, b in pairwise(starts[first : stop + 1])]


def _find_corners(window: np.ndarray, top: int, left: int) -> np.ndarray:
    """Those between the pixels of a window, the first of which is the point (left, top)."""
    height, width = window.shape
    flat = np.append(window, np.zeros(9, window.dtype)).view(np.uint32)

    def in_rows(start: int, stop: int) -> np.ndarray:
        places = np.empty((stop - start) * width + 16, np.uint32)
        count = _list_turns(flat[start * width :], width, (stop - start) * width, places)
        corners = np.empty((4 * count, 4), np.int32)
        given = flat[start * width :], width, stop - start, top + start, left
        return corners[: _describe(*given, places[:count], corners)].copy()

    return np.concatenate(in_strips(in_rows, height - 1, window.size * _POINT_NANOSECONDS))


@compiled
def _list_turns(labels: np.ndarray, width: int, stop: int, places: np.ndarray) -> int:
    """The first of each square of pixels whose labels change along both axes."""
    count = 0
    for at in range(0, stop, 8):
        first, right = load_eight(labels, at), load_eight(labels, at + 1)
        below, last = load_eight(labels, at + width), load_eight(labels, at + width + 1)
        along = bits_of(first != right) | bits_of(below != last)
        down = bits_of(first != below) | bits_of(right != last)
        count = list_bits(along & down, at, places, count)
    return count


@compiled
def _describe(
    labels: np.ndarray,
    width: int,
    height: int,
    top: int,
    left: int,
    places: np.ndarray,
    corners: np.ndarray,
) -> int:
    count = np.uint64(0)
    for index in range(len(places)):
        y, x = divmod(places[index], np.uint32(width))
        if x == width - 1 or y >= height:
            continue
        # Around the point, clockwise from the pixel to the right of an outline heading east.
        square = labels[places[index] :]
        own, behind, opposite, beside = square[width + 1], square[width], square[0], square[1]
        changes = (own != behind) + (behind != opposite) + (opposite != beside) + (beside != own)
        for leaving in range(4):
            # Where a region touches itself across a point, its outline turns away from it. No ring
            # then touches itself, as the rules for a valid polygon demand.
            arriving = leaving + (opposite == own) + 3 * ((opposite != own) & (behind != own)) & 3
            corners[count, _LABEL], corners[count, _X], corners[count, _Y] = own, x + left, y + top
            corners[count, _TURN] = arriving | leaving << _LEAVING | (changes > 2) << _JUNCTION
            count += np.uint64((own != 0) & (own != beside))
            own, behind, opposite, beside = behind, opposite, beside, own
    return count  # type: ignore[return-value]


@inlined
def _line(heading: int, x: int) -> np.uint64:
    """One for each way along the row that is swept, and for each way along each column."""
    return np.uint64((heading >> 1) + (heading & 1) * (2 * x + 2))


@compiled
def _connect(corners: np.ndarray, waiting: np.ndarray, following: np.ndarray) -> None:
    """Stretches of one heading never overlap, so on each line only one waits for its other end.

    At each point, those that end there go first. The last place of both lists takes what is void.
    """
    ended, void, no_line = np.uint64(0), np.uint64(len(corners)), np.uint64(len(waiting) - 1)
    for corner in range(len(corners)):
        x, y = corners[corner, _X], corners[corner, _Y]
        while ended < void and corners[ended, _X] == x and corners[ended, _Y] == y:
            arriving, leaving = corners[ended, _TURN] & 3, corners[ended, _TURN] >> _LEAVING & 3
            following[np.uint64(waiting[_line(arriving, x)]) if arriving < 2 else void] = ended
            following[ended if leaving >= 2 else void] = waiting[_line(leaving, x)]
            ended += np.uint64(1)
        arriving, leaving = corners[corner, _TURN] & 3, corners[corner, _TURN] >> _LEAVING & 3
        waiting[_line(leaving, x) if leaving < 2 else no_line] = corner
        waiting[_line(arriving, x) if arriving >= 2 else no_line] = corner


@compiled
def _walk(corners: np.ndarray, following: np.ndarray, by_label: np.ndarray, out: Outlines) -> int:
    """It gives each ring's label, and counts the rings."""
    count = rings = 0
    for start in by_label:
        if following[start] >= 0:
            out.labels[rings], out.first_points[rings] = corners[start, _LABEL], count
            corner, rings = np.uint64(start), rings + 1
            while following[corner] >= 0:
                onward = following[corner]
                out.points[count, 0], out.points[count, 1] = (
                    corners[corner, _X],
                    corners[corner, _Y],
                )
                out.junctions[count], following[corner] = corners[corner, _TURN] >> _JUNCTION, -1
                corner, count = np.uint64(onward), count + 1
    out.first_points[rings] = count
    return rings


def _link(corners: np.ndarray) -> Outlines:
    """From all the corners of some regions, in raster order."""
    count, labels = len(corners), corners[:, _LABEL].astype(np.int64)
    following = np.empty(count + 1, np.int32)
    _connect(corners, np.empty(2 * corners[:, _X].max(initial=0) + 5, np.int32), following)
    labels -= labels.min(initial=2**31)
    by_label, most = counting_sort(labels, labels.max(initial=0) + 1)[0], count // 4 + 1
    points, junctions = np.empty((count, 2), np.int32), np.empty(count, np.bool_)
    rings = Outlines(
        np.empty(most, np.int32), labels[:0], np.empty(most, np.int64), points, junctions
    )
    n_rings = _walk(corners, following, by_label, rings)
    labels, first_rings = np.unique(rings.labels[:n_rings], return_index=True)
    first_points = rings.first_points[: n_rings + 1].copy()
    return Outlines(labels, np.append(first_rings, n_rings), first_points, points, junctions)


class TracedRegions(NamedTuple):
    """Some whole regions of one frame."""

    outlines: Outlines
    rows: np.ndarray  # in the table, for each polygon; the pieces of a region follow each other

    def regions(self, points: np.ndarray) -> Iterator[tuple[int, list[Polygon]]]:
        """Each row with its polygons, cut from an array that has a row for each point."""
        pieces = zip(self.rows.tolist(), self.outlines.polygons(points), strict=True)
        for row, own in groupby(pieces, itemgetter(0)):
            yield row, [polygon for _, polygon in own]

    def closed(self) -> "TracedRegions":
        """With each ring's first point repeated at its end, as GIS formats have it."""
        _, _, starts, points, junctions = self.outlines
        order = np.insert(np.arange(len(points)), starts[1:], starts[:-1])
        outlines = self.outlines._replace(
            first_points=starts + np.arange(len(starts)),
            points=points.take(order, 0),
            junctions=junctions.take(order),
        )
        return self._replace(outlines=outlines)

    def subdivided(self, step: int) -> "TracedRegions":
        """A closed batch, with edges of more than `step` pixels cut into equal parts.

        Neighbours get the very same points, and so still meet when the outlines are bent.
        """
        _, _, starts, points, junctions = self.outlines
        ahead = np.roll(points, -1, 0)
        ahead[starts[1:] - 1] = points[starts[1:] - 1]
        counts = np.maximum(np.ceil(np.hypot(*(ahead - points).T) / step), 1).astype(np.int64)
        firsts = np.append(0, np.cumsum(counts))
        edges = np.repeat(np.arange(len(points)), counts)
        along, parts = (np.arange(len(edges)) - firsts[edges])[:, None], counts[edges, None]
        outlines = self.outlines._replace(
            first_points=firsts[starts],
            points=(points[edges] * (parts - along) + ahead[edges] * along) / parts,
            junctions=junctions[edges] & (along[:, 0] == 0),
        )
        return self._replace(outlines=outlines)


def trace_whole(labels: np.ndarray, *, connected: bool = False) -> Outlines:
    """Of one plane, 1 × rows × columns. A label of several pieces comes once for each."""
    if connected:
        return _link(_find_corners(np.pad(labels[0], 1), 0, 0))
    runs = find_runs(labels)
    pieces = find_pieces(runs)
    label_of = np.zeros(len(pieces.areas), np.int32)
    label_of[pieces.of_runs] = runs.values
    order = np.argsort(label_of, kind="stable")
    numbers = np.argsort(order).astype(np.int32)[pieces.of_runs]
    outlines = trace_whole(look_up(numbers, runs.raster), connected=True)
    return outlines._replace(labels=label_of[order][outlines.labels])


def trace_blocks(labels: FrameLabels, perimeters: np.ndarray, scratch: Path) -> Iterator[Outlines]:
    """Of the labels from 1, which are one piece each: a range of them at a time, in order.

    Corners wait in a nameless file in the folder `scratch`, so memory holds only one range.
    """
    ranges = np.append(0, np.cumsum(perimeters) // _LENGTH_AT_ONCE)
    parts = defaultdict(list)
    with TemporaryFile(dir=scratch) as file:
        for block in labels.grid.blocks():
            corners = _corners_of(block, labels.array(block.onward)[0])
            belongs = ranges[corners[:, _LABEL]]
            for number in np.unique(belongs).tolist():
                packed = zstd_encode(corners[belongs == number].tobytes(), 1)
                parts[number].append((file.tell(), file.write(packed)))
        for number in sorted(parts):
            data = bytearray()
            for start, size in parts[number]:
                file.seek(start)
                data += zstd_decode(file.read(size))
            corners = np.frombuffer(data, np.int32).reshape(-1, 4)
            places = corners[:, _Y].astype(np.int64) << 32 | corners[:, _X]
            yield _link(corners.take(places.argsort(stable=True), 0))


def _corners_of(block: Block, onward: np.ndarray) -> np.ndarray:
    """A block has the points at the lower right of its pixels, and those of the frame beside it."""
    margins = [(int(not before), int(not after)) for before, after in block.seams[1:]]
    top, left = (side.start + 1 - m[0] for side, m in zip(block.core[1:], margins, strict=True))
    return _find_corners(np.pad(onward, margins), top, left)
