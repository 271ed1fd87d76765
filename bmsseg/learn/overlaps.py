"""The table of how two label maps overlap, and the scores that follow from it.

All cuts of one tree share a table, and so a single pass over the pixels.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

THRESHOLDS = np.arange(10, 20) / 20  # of intersection over union


class Overlaps(NamedTuple):
    """A row for each pair of a found and a true label that share pixels."""

    found: np.ndarray
    true: np.ndarray
    pixels: np.ndarray

    def relabelled(self, relabel: np.ndarray) -> "Overlaps":
        return _summed(relabel[self.found], self.true, self.pixels)

    def iou(self) -> np.ndarray:
        """Each pair's intersection over union."""
        found, true = (np.bincount(labels, self.pixels)[labels] for labels in self[:2])
        return self.pixels / (found + true - self.pixels)

    def matches(self) -> "Overlaps":
        """The pairs that are one object. No label is in two of them."""
        same = (self.iou() > THRESHOLDS[0]) & (self.found > 0) & (self.true > 0)
        return Overlaps(*(column[same] for column in self))


class Scores(NamedTuple):
    """Of one image."""

    matches: np.ndarray  # at each threshold
    found: int
    true: int
    pixels: float
    covering: float
    rand_index: float
    vi: float


def overlaps(found: np.ndarray, truth: np.ndarray) -> Overlaps:
    """Labels are whole numbers from 0, and not far above their count."""
    found, truth = found.ravel(), truth.ravel()
    changes = (found[1:] != found[:-1]) | (truth[1:] != truth[:-1])
    starts = np.flatnonzero(np.concatenate([[True], changes]))
    return _summed(found[starts], truth[starts], np.diff(starts, append=found.size))


def _summed(found: np.ndarray, true: np.ndarray, pixels: np.ndarray) -> Overlaps:
    width = int(true.max()) + 1
    pairs, rows = np.unique(found.astype(np.int64) * width + true, return_inverse=True)
    return Overlaps(pairs // width, pairs % width, np.bincount(rows, pixels))


def scores_of(table: Overlaps, partial: bool = False) -> Scores:
    """With `partial`, a true 0 is unlabelled: so is a found object that lies mostly on that."""
    found, true, pixels = table
    counts = np.ones(found.max() + 1, np.bool_)
    if partial:
        counts = 2 * np.bincount(found, pixels * (true > 0)) > np.bincount(found, pixels)
        found, true, pixels = (column[true > 0] for column in table)
    counts[0] = False
    sizes, areas = np.bincount(found, pixels, len(counts)), np.bincount(true, pixels, 1)
    iou = Overlaps(found, true, pixels).iou()
    matches = (iou[counts[found] & (true > 0), None] > THRESHOLDS).sum(0)
    best, n = np.zeros(len(areas)), float(pixels.sum())
    np.maximum.at(best, true, iou)

    def unshared(measure: Callable[[np.ndarray], float]) -> float:
        """What the two partitions hold, less twice what they share."""
        return measure(sizes[sizes > 0]) + measure(areas[areas > 0]) - 2 * measure(pixels)

    return Scores(
        matches=matches,
        found=int(np.count_nonzero(sizes[counts])),
        true=int(np.count_nonzero(areas[1:])),
        pixels=n,
        covering=float(best @ areas) / max(n, 1),
        rand_index=1 - unshared(lambda each: float(each @ each)) / max(n * (n - 1), 1),
        vi=max(unshared(lambda each: float(each @ np.log2(each))), 0) / max(n, 1),
    )


def pooled(images: Sequence[Scores]) -> dict[str, float]:
    """Objects and covered pixels are added up; the Rand index and VI are means over the images."""
    labelled = [image for image in images if image.pixels]
    if not labelled:
        raise ValueError("the truth labels no pixel, so a partial score has nothing to compare")
    matches, found, true, pixels, covering, rand_index, vi = map(
        np.array, zip(*labelled, strict=True)
    )
    matches, n_found, n_true = matches.sum(0), int(found.sum()), int(true.sum())

    def share(part: float, whole: float) -> float:
        """Finding nothing where there is nothing is right."""
        return float(part / whole) if whole else float(n_found == n_true)

    return {
        "f1": share(2 * matches[0], n_found + n_true),
        "precision": share(matches[0], n_found),
        "recall": share(matches[0], n_true),
        "mean_ap": float(np.mean([share(hits, n_found + n_true - hits) for hits in matches])),
        "covering": float(np.average(covering, weights=pixels)),
        "rand_index": float(rand_index.mean()),
        "vi": float(vi.mean()),
        "matches": int(matches[0]),
        "found": n_found,
        "true": n_true,
    }


def least_gain(objects: int) -> float:
    """Between two ways of finding so many objects, a smaller difference in F1 may be chance."""
    return min(0.4 / max(objects, 1) ** 0.5, 0.05)
