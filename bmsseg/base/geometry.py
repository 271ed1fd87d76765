"""Boxes, which have a slice with a start and a stop for each axis, and the widths of balls."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

Box = tuple[slice, ...]


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


def within(box: Box, outer: Box) -> Box:
    """Where `box` lies in an array that covers `outer`."""
    return tuple(
        slice(side.start - frame.start, side.stop - frame.start)
        for side, frame in zip(box, outer, strict=True)
    )


def shared(first: Box, second: Box) -> Box:
    return tuple(
        slice(max(one.start, other.start), min(one.stop, other.stop))
        for one, other in zip(first, second, strict=True)
    )


def overlap(first: Box, second: Box) -> tuple[Box, Box]:
    """Where the part that two boxes share lies in each of them."""
    both = shared(first, second)
    return within(both, first), within(both, second)


def cells_under(box: Box, cuts: Sequence[Sequence[int]]) -> Iterator[tuple[tuple[int, ...], Box]]:
    """The place and the box of each cell of a grid that `box` touches, in raster order."""
    spans = [
        range(bisect_right(along, side.start) - 1, bisect_left(along, side.stop))
        for side, along in zip(box, cuts, strict=True)
    ]
    for place in product(*spans):
        yield place, tuple(slice(*along[i : i + 2]) for i, along in zip(place, cuts, strict=True))


def shrunken_box(box: Box, factor: int) -> Box:
    return (box[0], *(slice(side.start // factor, -(-side.stop // factor)) for side in box[1:]))


def enlarged(small: np.ndarray, factor: int, box: Box) -> np.ndarray:
    """A box of the raster that `small` gives when each pixel becomes a square."""
    part = small[shrunken_box(box, factor)]
    for axis in (2, 1):
        start, stop = box[axis].start, box[axis].stop
        edges = np.arange(start // factor, -(-stop // factor) + 1) * factor
        part = part.repeat(np.diff(edges.clip(start, stop)), axis)
    return part


def extreme_nearby(extreme: np.ufunc, values: np.ndarray, sides: Sequence[int]) -> np.ndarray:
    """As SciPy's `maximum_filter` or `minimum_filter` of odd sides, and several times as fast."""
    values = np.pad(values, [(side // 2, side // 2) for side in sides], "edge")
    for axis, side in enumerate(sides):
        lines, covered = values.swapaxes(0, axis), 1
        while covered < side:  # the two halves may overlap
            step = min(covered, side - covered)
            lines, covered = extreme(lines[:-step], lines[step:]), covered + step
        values = lines.swapaxes(0, axis)
    return values


def equivalent_diameter(size: np.ndarray | float, ndim: int) -> np.ndarray:
    """Of a disc of this area, or of a ball of this volume."""
    return 2 * np.sqrt(size / np.pi) if ndim == 2 else np.cbrt(6 * size / np.pi)
