"""Trace a frame: at once, or window by window in bounded memory."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
from imagecodecs import zstd_decode, zstd_encode

from bmsseg.base.boxes import Box
from bmsseg.base.lattice import Block, Lattice
from bmsseg.compiled.lookup import look_up
from bmsseg.regions.pieces import find_pieces, find_runs
from bmsseg.vector.tracing import CORNER, Outlines, find_corners, link

_LENGTH_AT_ONCE = 2**20  # of outlines, in pixel edges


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


def trace_blocks(
    paint: Callable[[Box], np.ndarray], lattice: Lattice, perimeters: np.ndarray, scratch: Path
) -> Iterator[Outlines]:
    """Of the labels from 1, which are one piece each: a range of them at a time, in order.

    Corners wait in a nameless file in the folder `scratch`, so memory holds only one range.
    """
    ranges = np.append(0, np.cumsum(perimeters) // _LENGTH_AT_ONCE)
    parts = defaultdict(list)
    with TemporaryFile(dir=scratch) as file:
        for block in lattice.blocks():
            corners = _corners_of(block, paint(block.onward)[0])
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
