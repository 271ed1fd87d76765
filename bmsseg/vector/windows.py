"""Trace a frame: at once, or window by window in bounded memory."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.base.lattice import Lattice
from bmsseg.compiled.lookup import look_up
from bmsseg.regions.pieces import find_pieces, find_runs
from bmsseg.vector.tracing import Outlines, find_corners, link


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
    paint: Callable[[Box], np.ndarray], lattice: Lattice, stops: np.ndarray
) -> Iterator[Outlines]:
    """Of labels that are one piece each. `stops` has the end of each one's box, as (y, x).

    Only the corners of unfinished regions are held: the block at that end is a region's last.
    """
    row, column = (np.searchsorted(lattice.cuts[1 + k], stops[:, k]) - 1 for k in range(2))
    last_blocks = row * (len(lattice.cuts[2]) - 1) + column
    waiting = defaultdict(list)
    for number, block in enumerate(lattice.blocks()):
        # A block has the points at the lower right of its pixels, and the first ones the frame's.
        margins = [(int(not before), int(not after)) for before, after in block.seams[1:]]
        top, left = (side.start + 1 - m[0] for side, m in zip(block.core[1:], margins, strict=True))
        corners = find_corners(np.pad(paint(block.onward)[0], margins), top, left)
        due = last_blocks[corners["label"]]
        for last in np.unique(due).tolist():
            waiting[last].append(corners[due == last])
        if number in waiting:
            yield link(np.concatenate(waiting.pop(number)))
