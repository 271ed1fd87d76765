"""A small palette for the regions' colours, by k-means."""

import heapq

import numpy as np

_MOST_FITTED = 50_000  # regions; of more, a sample chooses the palette
_ROUNDS = 30


def palette_classes(colours: np.ndarray, areas: np.ndarray, count: int) -> np.ndarray:
    """For each region, which of at most `count` colours is nearest. Large regions count more."""
    from scipy.spatial import KDTree

    step = -(-len(colours) // _MOST_FITTED)
    large = np.flatnonzero(areas > step * areas.mean()) if step > 1 else np.empty(0, int)
    fitted = np.union1d(large, np.arange(0, len(colours), step))
    points, weights = colours[fitted], areas[fitted] * np.where(np.isin(fitted, large), 1.0, step)
    classes = _by_splitting(points, weights, count)
    for _ in range(_ROUNDS):
        centres = KDTree(class_means(points, weights, classes))
        before, classes = classes, np.unique(centres.query(points)[1], return_inverse=True)[1]
        if np.array_equal(before, classes):
            break
    return np.unique(centres.query(colours)[1], return_inverse=True)[1]


def class_means(colours: np.ndarray, weights: np.ndarray, classes: np.ndarray) -> np.ndarray:
    sums = [np.bincount(classes, band * weights) for band in colours.T]
    return np.transpose(sums / np.bincount(classes, weights))


def _by_splitting(points: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """A start that needs no chance: halve the class that gains most, across its widest spread."""
    classes, queue = np.zeros(len(points), np.intp), list[tuple[float, int, np.ndarray]]()

    def offer(number: int) -> None:
        members = np.flatnonzero(classes == number)
        own, weight = points[members], weights[members]
        centred = own - np.average(own, 0, weight)
        spreads, directions = np.linalg.eigh((centred.T * weight) @ centred)
        upper = members[centred @ directions[:, -1] > 0]
        if 0 < len(upper) < len(members):
            heapq.heappush(queue, (-spreads[-1], number, upper))

    offer(0)
    for new in range(1, count):
        if not queue:
            break
        _, old, upper = heapq.heappop(queue)
        classes[upper] = new
        offer(old)
        offer(new)
    return classes
