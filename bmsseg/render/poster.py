"""A small palette for the regions' colours, by k-means."""

import numpy as np

from bmsseg.compiled.indexing import GOLDEN
from bmsseg.compiled.jit import compiled, inlined

_MOST_FITTED = 50_000  # regions; of more, a sample chooses the palette
_ROUNDS, _CANDIDATES = 30, 3
# One start often ends a tenth above the least error. Each further one must fit in this many
# distances a round.
_MOST_STARTS, _WORK = 12, 2_000_000


def palette_classes(colours: np.ndarray, areas: np.ndarray, count: int) -> np.ndarray:
    """For each region, which of at most `count` colours is nearest. Large regions count more."""
    colours = np.ascontiguousarray(colours, np.float64)
    if count >= len(colours):
        return np.unique(colours, axis=0, return_inverse=True)[1].ravel()
    step = -(-len(colours) // _MOST_FITTED)
    large = np.flatnonzero(areas > step * areas.mean()) if step > 1 else np.empty(0, int)
    fitted = np.union1d(large, np.arange(0, len(colours), step))
    points, weights = colours[fitted], areas[fitted] * np.where(np.isin(fitted, large), 1.0, step)
    count = min(count, len(points))
    starts = min(_WORK // (count * len(points)) + 1, _MOST_STARTS)
    fits = (_fit(points, weights, count, seed) for seed in range(starts))
    _, centres = min(fits, key=lambda fit: fit[0])
    classes = np.zeros(len(colours), np.int64)
    _assign(colours, centres, classes, np.empty(len(colours)))
    return np.unique(classes, return_inverse=True)[1]


def class_means(colours: np.ndarray, weights: np.ndarray, classes: np.ndarray) -> np.ndarray:
    sums = [np.bincount(classes, band * weights) for band in colours.T]
    return np.transpose(sums / np.bincount(classes, weights))


def _fit(
    points: np.ndarray, weights: np.ndarray, count: int, seed: int
) -> tuple[float, np.ndarray]:
    """The squared error, and the centres."""
    centres, distances = np.empty((count, points.shape[1])), np.ones(len(points))
    turns = np.arange(count * _CANDIDATES, dtype=np.uint64) + np.uint64(seed << 32)
    bits = turns * GOLDEN
    draws = ((bits ^ bits >> np.uint64(29)) * GOLDEN >> np.uint64(11)) / 2**53
    _choose_centres(points, weights, draws.reshape(count, -1), centres, distances)
    sums, classes = np.empty((count, points.shape[1] + 1)), np.full(len(points), -1)
    _lloyd(points, weights, centres, sums, classes, distances)
    return float((weights * distances).sum()), centres


@inlined
def _distance2(points: np.ndarray, point: int, centres: np.ndarray, centre: int) -> float:
    total = 0.0
    for band in range(points.shape[1]):
        total += (points[point, band] - centres[centre, band]) ** 2
    return total


@compiled
def _choose_centres(
    points: np.ndarray,
    weights: np.ndarray,
    draws: np.ndarray,
    centres: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Greedy k-means++: each centre is the best of a few points, drawn by their error so far."""
    error = 0.0
    for point in range(len(points)):
        error += weights[point]
    for centre in range(len(centres)):
        best, least = 0, np.inf
        for trial in range(draws.shape[1] if centre else 1):
            drawn, left, after = 0, draws[centre, trial] * error, 0.0
            while drawn < len(points) - 1 and left >= weights[drawn] * distances[drawn]:
                left, drawn = left - weights[drawn] * distances[drawn], drawn + 1
            for point in range(len(points)):
                own = _distance2(points, point, points, drawn)
                after += weights[point] * (min(own, distances[point]) if centre else own)
            if after < least:
                best, least = drawn, after
        for band in range(points.shape[1]):
            centres[centre, band] = points[best, band]
        for point in range(len(points)):
            own = _distance2(points, point, centres, centre)
            distances[point] = min(own, distances[point]) if centre else own
        error = least


@compiled
def _assign(
    points: np.ndarray, centres: np.ndarray, classes: np.ndarray, distances: np.ndarray
) -> int:
    """Give each point its nearest centre, and count those that change."""
    changed = 0
    for point in range(len(points)):
        nearest, least = 0, np.inf
        for centre in range(len(centres)):
            own = _distance2(points, point, centres, centre)
            nearest, least = centre if own < least else nearest, min(own, least)
        changed += classes[point] != nearest
        classes[point], distances[point] = nearest, least
    return changed


@compiled
def _lloyd(
    points: np.ndarray,
    weights: np.ndarray,
    centres: np.ndarray,
    sums: np.ndarray,
    classes: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Lloyd's rounds. The last column of `sums` has the weights."""
    n_bands = points.shape[1]
    for _ in range(_ROUNDS):
        if not _assign(points, centres, classes, distances):
            break
        for centre in range(len(centres)):
            for column in range(n_bands + 1):
                sums[centre, column] = 0
        for point in range(len(points)):
            sums[classes[point], n_bands] += weights[point]
            for band in range(n_bands):
                sums[classes[point], band] += weights[point] * points[point, band]
        for centre in range(len(centres)):
            for band in range(n_bands if sums[centre, n_bands] else 0):
                centres[centre, band] = sums[centre, band] / sums[centre, n_bands]
