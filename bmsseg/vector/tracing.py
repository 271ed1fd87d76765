"""Trace the outlines of regions that are each one face-connected piece.

A corner depends on the four pixels around it alone, so corners are found window by window. Sorting
then links them into rings, which makes the outlines the same for any windows.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled

# One pass of an outline through a point. Headings count clockwise from east, and the region lies
# to the right. A junction is where borders meet, whether or not the outline turns there.
CORNER = np.dtype(
    [
        ("label", "i4"),
        ("x", "i4"),
        ("y", "i4"),
        ("arriving", "u1"),
        ("leaving", "u1"),
        ("junction", "?"),
    ]
)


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


def find_corners(window: np.ndarray, top: int, left: int) -> np.ndarray:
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
        corners = np.empty(len(kept), CORNER)
        for name, column in zip(CORNER.names or (), columns, strict=True):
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


def link(corners: np.ndarray) -> Outlines:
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
