"""Each pixel's nearest nucleus, by Felzenszwalb and Huttenlocher's exact distance transform."""

import math

import numpy as np

from bmsseg.compiled.jit import compiled


def nearest_labels(
    labels: np.ndarray, sides: tuple[float, ...], reach: float = math.inf
) -> tuple[np.ndarray, np.ndarray]:
    """The label, and the squared distance to it. Beyond `reach`, they are 0 and infinite."""
    nearest, distances2 = np.array(labels, np.int32, order="C"), np.empty(labels.shape)
    _sweep(nearest.reshape(len(labels), -1), sides[0], distances2.reshape(len(labels), -1))
    for axis in range(1, labels.ndim):
        lines = math.prod(labels.shape[:axis]), labels.shape[axis], -1
        given = nearest.reshape(lines), distances2.reshape(lines), sides[axis], reach * reach
        _envelope(*given, np.empty((4, labels.shape[axis] + 1)))
    return nearest, distances2


@compiled
def _sweep(labels: np.ndarray, side: float, distances2: np.ndarray) -> None:
    """Along the first axis, there and back. Distances count steps until they are squared."""
    height, width = labels.shape
    for y in range(height):
        here, steps, earlier = labels[y], distances2[y], max(y - 1, 0)
        for x in range(width):
            onward = distances2[earlier, x] + 1 if y else np.inf
            steps[x], here[x] = (0.0, here[x]) if here[x] else (onward, labels[earlier, x])
    for y in range(height - 1, -1, -1):
        here, steps, earlier = labels[y], distances2[y], max(y - 1, 0)
        before, its_steps = labels[earlier], distances2[earlier]
        for x in range(width):
            nearer = steps[x] + 1 < its_steps[x]
            before[x], its_steps[x] = (
                here[x] if nearer else before[x],
                min(its_steps[x], steps[x] + 1),
            )
            steps[x] = (steps[x] * side) ** 2


@compiled
def _envelope(
    labels: np.ndarray, distances2: np.ndarray, side: float, reach2: float, stack: np.ndarray
) -> None:
    """Along the middle axis. Each place casts a parabola, and `stack` holds the lowest ones."""
    places, heights, owners, starts, length = (
        stack[0],
        stack[1],
        stack[2],
        stack[3],
        labels.shape[1],
    )
    for outer in range(labels.shape[0]):
        for inner in range(labels.shape[2]):
            line, found, top = labels[outer, :, inner], distances2[outer, :, inner], -1
            for at in range(length):
                if not found[at] <= reach2 or found[at] == np.inf:
                    continue
                start = -np.inf
                while top >= 0:
                    place = places[np.uint64(top)]
                    rise = (found[at] - heights[np.uint64(top)]) / (side * side)
                    start = (rise / (at - place) + at + place) / 2
                    if start > starts[np.uint64(top)]:
                        break
                    top -= 1
                top += 1
                places[top], heights[top], owners[top], starts[top] = at, found[at], line[at], start
            if top < 0:
                places[0], heights[0], top = 0, np.inf, 0
            starts[top + 1], lowest = np.inf, np.uint64(0)
            for at in range(length):
                while starts[lowest + np.uint64(1)] < at:
                    lowest += np.uint64(1)
                distance2 = heights[lowest] + ((at - places[lowest]) * side) ** 2
                within = distance2 <= reach2 and distance2 < np.inf
                line[at], found[at] = (owners[lowest], distance2) if within else (0.0, np.inf)
