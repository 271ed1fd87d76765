"""Trace the outlines of regions along the pixels' edges, at once or in bounded memory.

A corner depends on the four pixels around it alone, so corners are found window by window. Sorting
then links them into rings, which makes the outlines the same for any windows.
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

from bmsseg.compiled.indexing import look_up
from bmsseg.compiled.jit import compiled
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.grid import Block
from bmsseg.labels.pieces import find_pieces, find_runs

# One pass of an outline through a point. Headings count clockwise from east, and the region lies
# to the right. A junction is where borders meet, whether or not the outline turns there.
_CORNER = np.dtype(
    [
        ("label", "i4"),
        ("x", "i4"),
        ("y", "i4"),
        ("arriving", "u1"),
        ("leaving", "u1"),
        ("junction", "?"),
    ]
)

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
    # The pixels around each point, clockwise from the one to the right of an outline heading east.
    around = window[1:, 1:], window[1:, :-1], window[:-1, :-1], window[:-1, 1:]
    level = (around[0] == around[1]) & (around[2] == around[3])
    upright = (around[0] == around[3]) & (around[1] == around[2])
    y, x = np.nonzero(~(level | upright))
    labels = [pixels[y, x] for pixels in around]
    junction = np.sum([labels[k] != labels[k - 1] for k in range(4)], 0) > 2
    found = []
    for leaving in range(4):
        own, behind, opposite, beside = (labels[(leaving + k) % 4] for k in range(4))
        # Where a region touches itself across a point, its outline turns away from it. No ring
        # then touches itself, as the rules for a valid polygon demand.
        arriving = (leaving + np.where(opposite == own, 1, np.where(behind == own, 0, 3))) % 4
        kept = np.flatnonzero((own != 0) & (own != beside))
        columns = own, x + left, y + top, arriving, np.full(len(x), leaving), junction
        corners = np.empty(len(kept), _CORNER)
        for name, column in zip(_CORNER.names or (), columns, strict=True):
            corners[name] = column[kept]
        found.append(corners)
    return np.concatenate(found)


@compiled
def _walk(following: np.ndarray, order: np.ndarray, first_points: np.ndarray) -> int:
    count = rings = 0
    for start in range(len(following)):
        if following[start] >= 0:
            first_points[rings], corner = count, start
            rings += 1
            while following[corner] >= 0:
                order[count], corner = corner, following[corner]
                following[order[count]] = -1
                count += 1
    first_points[rings] = count
    return rings


def _link(corners: np.ndarray) -> Outlines:
    """From all the corners of some regions, in any order."""
    corners = corners[np.lexsort([corners[key] for key in ("leaving", "x", "y", "label")])]

    def along_lines(heading: np.ndarray) -> np.ndarray:
        x, y, upright = corners["x"].astype(np.int64), corners["y"].astype(np.int64), heading % 2
        line, place = np.where(upright, x, y), np.where(upright, y, x)
        return np.argsort((heading.astype(np.int64) << 60) + (line << 30) + place)

    # Stretches of one heading never overlap, so the nth to leave is the nth to arrive.
    following, order = np.empty((2, len(corners)), np.int64)
    following[along_lines(corners["leaving"])] = along_lines(corners["arriving"])
    first_points = np.empty(len(corners) // 4 + 1, np.int64)
    first_points = first_points[: _walk(following, order, first_points) + 1]
    corners = corners[order]
    labels, first_rings = np.unique(corners["label"][first_points[:-1]], return_index=True)
    points = np.stack([corners["x"], corners["y"]], 1)
    first_rings = np.append(first_rings, len(first_points) - 1)
    return Outlines(labels, first_rings, first_points, points, corners["junction"].copy())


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
            points=points[order],
            junctions=junctions[order],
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


def trace_whole(labels: np.ndarray) -> Outlines:
    """Of one plane, 1 × rows × columns. A label of several pieces comes once for each."""
    runs = find_runs(labels)
    pieces = find_pieces(runs)
    label_of = np.zeros(len(pieces.areas), np.int32)
    label_of[pieces.of_runs] = runs.values
    order = np.argsort(label_of, kind="stable")
    numbers = np.argsort(order).astype(np.int32)[pieces.of_runs]
    outlines = _link(_find_corners(np.pad(look_up(numbers, runs.raster)[0], 1), 0, 0))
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
            belongs = ranges[corners["label"]]
            for number in np.unique(belongs).tolist():
                packed = zstd_encode(corners[belongs == number].tobytes(), 1)
                parts[number].append((file.tell(), file.write(packed)))
        for number in sorted(parts):
            data = bytearray()
            for start, size in parts[number]:
                file.seek(start)
                data += zstd_decode(file.read(size))
            yield _link(np.frombuffer(data, _CORNER))


def _corners_of(block: Block, onward: np.ndarray) -> np.ndarray:
    """A block has the points at the lower right of its pixels, and those of the frame beside it."""
    margins = [(int(not before), int(not after)) for before, after in block.seams[1:]]
    top, left = (side.start + 1 - m[0] for side, m in zip(block.core[1:], margins, strict=True))
    return _find_corners(np.pad(onward, margins), top, left)
