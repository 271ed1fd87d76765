"""Thicken thin lines where their pixels meet only at corners, so that they stay in one piece.

A corner is given by its first pixel, and by the steps along two or three axes to its last.
The pixels that one such step reaches from either end are its *flanks*.
"""

from collections import defaultdict
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.indexing import unlike_places
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import Columns
from bmsseg.labels.graph import Palette, distance2

_Pairs = tuple[tuple[int, int], ...]


class _Corner(NamedTuple):
    first: np.uint32  # as an offset from the lowest pixel of its square or cube
    steps: np.ndarray
    lengths: np.ndarray  # of the steps' axes


@inlined
def _sides_with(
    labels: np.ndarray, colours: np.ndarray, bands: Columns, at: int, one: int, other: int
) -> int:
    label = labels[np.uint64(at)]
    return int(distance2(colours, bands, label, one) < distance2(colours, bands, label, other))


@inlined
def _behind(at: int, step: int, length: int) -> int:
    """How many pixels lie behind one that steps along an axis of this length."""
    place = at // abs(step) % length
    return place if step > 0 else length - 1 - place


@inlined
def _is_line(
    labels: np.ndarray,
    palette: Palette,
    bands: Columns,
    first: int,
    last: int,
    steps: np.ndarray,
    lengths: np.ndarray,
) -> bool:
    colours, start, end = palette.colours, labels[np.uint64(first)], labels[np.uint64(last)]
    contrast2, masked = np.inf, min(start, end) == 0
    for axis in range(len(steps)):
        near, far = labels[np.uint64(first + steps[axis])], labels[np.uint64(last - steps[axis])]
        masked |= min(near, far) == 0
        contrast2 = min(contrast2, distance2(colours, bands, start, near))
        contrast2 = min(contrast2, distance2(colours, bands, end, far))
    # Both ends stand out from the flanks by hr, and by more than they differ from each other.
    least = max(palette.scales[start] * palette.scales[end], distance2(colours, bands, start, end))
    if masked | (contrast2 <= least):
        return False
    # On a slope, the flanks lie to either side of the ends' colour.
    to_flanks2 = distance2(colours, bands, start, near) + distance2(colours, bands, start, far)
    if distance2(colours, bands, near, far) > to_flanks2 + contrast2:
        return False
    for axis in range(len(steps)):
        if _behind(first, steps[axis], lengths[axis]) == lengths[axis] - 1:
            return False  # the step wraps around the window's edge
    # The ground meets at corners too, across the line. Of the two, the line is the thinner.
    thicker = 0
    for axis in range(len(steps)):
        step, behind = steps[axis], _behind(first, steps[axis], lengths[axis])
        if behind > 0:
            thicker += _sides_with(labels, colours, bands, first - step, start, near)
            thicker -= _sides_with(labels, colours, bands, last - 2 * step, far, end)
        if behind + 2 < lengths[axis]:
            thicker += _sides_with(labels, colours, bands, last + step, end, far)
            thicker -= _sides_with(labels, colours, bands, first + 2 * step, near, start)
    return thicker < 0


@compiled
def _bridge(
    labels: np.ndarray,
    palette: Palette,
    bands: Columns,
    steps: np.ndarray,
    lengths: np.ndarray,
    corners: np.ndarray,
    bridges: np.ndarray,
) -> int:
    count = across = 0
    for axis in range(len(steps)):
        across += steps[axis]
    for index in range(len(corners)):
        first = at = int(corners[index])
        if not _is_line(labels, palette, bands, first, first + across, steps, lengths):
            continue
        line, way, least = labels[first], 0, np.inf
        for axis in range(len(steps)):  # set out through the flank that is closest in colour
            r2 = distance2(palette.colours, bands, line, labels[first + steps[axis]])
            if r2 < least:
                way, least = axis, r2
        for turn in range(len(steps) - 1):
            at += steps[(way + turn) % len(steps)]
            bridges[count, 0], bridges[count, 1] = at, first
            count += 1
    return count


@lru_cache(maxsize=16)
def _kinds_of_corner(shape: tuple[int, ...]) -> dict[_Pairs, list[_Corner]]:
    """By the pairs of pixels that must differ. Both diagonals of a square have the same."""
    depth, height, width = shape
    axes = [axis for axis in ((height * width, depth), (width, height), (1, width)) if axis[1] > 1]
    kinds = defaultdict(list)
    for signs in product((-1, 0, 1), repeat=len(axes)):
        chosen = [(sign * step, n) for sign, (step, n) in zip(signs, axes, strict=True) if sign]
        if len(chosen) < 2 or chosen[0][0] < 0:
            continue
        steps, lengths = zip(*chosen, strict=True)
        first = -sum(min(step, 0) for step in steps)
        last = first + sum(steps)
        pairs = [sorted(p) for s in steps for p in ((first, first + s), (last, last - s))]
        corner = _Corner(np.uint32(first), np.array(steps), np.array(lengths))
        kinds[tuple((one, other) for one, other in sorted(pairs))].append(corner)
    return kinds


def thicken_diagonals(labels: np.ndarray, palette: Palette) -> np.ndarray:
    """Change `labels` in place. Returns flat indices in rows: a new pixel, and the one it joins."""
    flat, found = labels.reshape(-1), [np.empty((0, 2), np.int64)]
    for pairs, corners in _kinds_of_corner(labels.shape).items():
        places = unlike_places(flat, *pairs)
        for first, steps, lengths in corners:
            bridges = np.empty((2 * len(places), 2), np.int64)
            count = _bridge(flat, palette, palette.bands, steps, lengths, places + first, bridges)
            found.append(bridges[:count])
    # Only now, or each bridge would make the next corner of a chequered area look like a line.
    bridges = np.concatenate(found)
    flat[bridges[:, 0]] = flat[bridges[:, 1]]
    return bridges
