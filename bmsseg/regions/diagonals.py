"""Thicken thin lines where their pixels meet only at corners, so that they stay in one piece.

A corner is given by its first pixel, and by the steps along two or three axes to its last.
The pixels that one such step reaches from either end are its *flanks*.
"""

from itertools import product

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import Columns
from bmsseg.compiled.selecting import true_places
from bmsseg.regions.palette import Palette, distance2


@inlined
def _sides_with(
    labels: np.ndarray, colours: np.ndarray, bands: Columns, at: int, one: int, other: int
) -> int:
    label = labels[np.uint64(at)]
    return int(distance2(colours, bands, label, one) < distance2(colours, bands, label, other))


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
    # The ground meets at corners too, across the line. Of the two, the line is the thinner.
    thicker = 0
    for axis in range(len(steps)):
        step, place = steps[axis], first // abs(steps[axis]) % lengths[axis]
        behind = place if step > 0 else lengths[axis] - 1 - place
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


def thicken_diagonals(labels: np.ndarray, palette: Palette) -> np.ndarray:
    """Change `labels` in place. Returns rows of flat indices: a new pixel, and the one it joins."""
    flat, size = labels.reshape(-1), labels.size
    strides = {a: labels.strides[a] // labels.itemsize for a in range(3) if labels.shape[a] > 1}
    spare, differs = 2 * sum(strides.values()), {}
    for axis, stride in strides.items():
        differs[stride] = np.zeros(size + 2 * spare, np.bool_)
        inside = differs[stride][spare : spare + size]
        np.not_equal(flat[:-stride], flat[stride:], out=inside[:-stride])
        inside.reshape(labels.shape).swapaxes(0, axis)[-1] = False

    def changes(offset: int, step: int) -> np.ndarray:
        """For each pixel: whether the label changes by a step from the pixel at this offset."""
        start = spare + offset + min(step, 0)
        return differs[abs(step)][start : start + size]

    found = [np.empty((0, 2), np.int64)]
    for signs in product((-1, 0, 1), repeat=len(strides)):
        steps = [sign * stride for sign, stride in zip(signs, differs, strict=True) if sign]
        if len(steps) < 2 or steps[0] < 0:
            continue
        alone = changes(0, steps[0]) & changes(sum(steps), -steps[0])
        for step in steps[1:]:
            alone &= changes(0, step) & changes(sum(steps), -step)
        corners = true_places(alone)
        bridges = np.empty((2 * len(corners), 2), np.int64)
        lengths = np.array([labels.shape[a] for a, s in zip(strides, signs, strict=True) if s])
        count = _bridge(flat, palette, palette.bands, np.array(steps), lengths, corners, bridges)
        found.append(bridges[:count])
    # Only now, or each bridge would make the next corner of a chequered area look like a line.
    bridges = np.concatenate(found)
    flat[bridges[:, 0]] = flat[bridges[:, 1]]
    return bridges
