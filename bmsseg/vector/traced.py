"""Trace a frame, at once or in bounded memory, for the writers of vector files."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np
from imagecodecs import zstd_decode, zstd_encode

from bmsseg.blocks.grid import Block
from bmsseg.blocks.labels import FrameLabels
from bmsseg.compiled.lookup import look_up
from bmsseg.regions.pieces import find_pieces, find_runs
from bmsseg.vector.tracing import CORNER, Outlines, find_corners, link

Polygon = list[np.ndarray]  # its outer ring, and its holes
_LENGTH_AT_ONCE = 2**20  # of outlines, in pixel edges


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
    outlines = link(find_corners(np.pad(look_up(numbers, runs.raster)[0], 1), 0, 0))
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
            yield link(np.frombuffer(data, CORNER))


def _corners_of(block: Block, onward: np.ndarray) -> np.ndarray:
    """A block has the points at the lower right of its pixels, and those of the frame beside it."""
    margins = [(int(not before), int(not after)) for before, after in block.seams[1:]]
    top, left = (side.start + 1 - m[0] for side, m in zip(block.core[1:], margins, strict=True))
    return find_corners(np.pad(onward, margins), top, left)
