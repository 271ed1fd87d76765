"""`score`, from the table of how two label maps overlap.

All cuts of one tree share that table, and so a single pass over the pixels.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.options import SWITCH
from bmsseg.image.picture import Picture, without_bands
from bmsseg.io.drawings.opening import reader_of
from bmsseg.io.label_maps import edited_maps, label_maps
from bmsseg.learn.examples import named, paired, truth_of
from bmsseg.pipeline.segmentation import Segmentation, result_of

_THRESHOLDS = np.arange(10, 20) / 20  # of intersection over union


def score(labels: Any, truth: Any, partial: bool = False) -> dict[str, float]:
    """Compare labels with the truth, as objects and as partitions.

    Parameters
    ----------
    labels, truth : array, Segmentation or path; or a list or a folder of each
        Numbers, colours, a binary mask or a file of outlines. 0 is no object. Files pair by name.
    partial : bool, default False
        0 in the truth means unlabelled. Those pixels are left out, and so is an object that lies
        mostly on them.

    Returns
    -------
    dict
        `f1`, `precision` and `recall` of the objects, which match above an IoU of 0.5, with the
        counts `matches`, `found` and `true`; `mean_ap`, the mean of matches / (found + true −
        matches) over IoU 0.5 to 0.95; `covering`, `rand_index`, and `vi` in bits.

    Examples
    --------
    >>> import bmsseg
    >>> scores = bmsseg.score([[1, 1, 0, 2, 2, 0, 3]], [[1, 1, 0, 2, 2, 2, 0]])
    >>> scores["matches"], scores["found"], scores["true"], scores["f1"]
    (2, 3, 2, 0.8)
    """
    each = score_each(labels, truth, SWITCH.check("partial", partial))
    return pooled([frame for _, frames in each for frame in frames])


class Scores(NamedTuple):
    """Of one image."""

    matches: np.ndarray  # at each threshold
    found: int
    true: int
    pixels: float
    covering: float
    rand_index: float
    vi: float


def score_each(
    labels: Any,
    truth: Any,
    partial: bool,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[tuple[str, list[Scores]]]:
    """Each image's name, and the scores of its frames. Only one pair is in memory at a time."""
    pairs, rows = paired(labels, truth), []
    for index, (ours, theirs) in enumerate(pairs):
        names = named(ours, "labels", index), named(theirs, "truth", index)
        found, header = _frames_of(ours, theirs, names)
        truths = truth_of(theirs, header, names)
        scores = [scores_of(table, partial) for table in map(overlaps, found, truths)]
        rows.append((names[0], scores))
        progress(index + 1, len(pairs))
    return rows


def _frames_of(labels: Any, truth: Any, names: tuple[str, str]) -> tuple[list[np.ndarray], Picture]:
    """With their header. Outlines take their size from the truth."""
    like = None
    if isinstance(labels, str | PathLike) and reader_of(Path(labels)):
        like = label_maps(truth, names[1]).header
    elif isinstance(labels, Segmentation):  # it knows its place on a map, and what is time
        header = result_of(labels).header
        header = replace(without_bands(header, -1), pixels=labels.labels)
        return edited_maps(labels.labels, header).frames, header
    maps = label_maps(labels, names[0], like)
    return maps.frames, maps.header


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
        same = (self.iou() > _THRESHOLDS[0]) & (self.found > 0) & (self.true > 0)
        return Overlaps(*(column[same] for column in self))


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
    matches = (iou[counts[found] & (true > 0), None] > _THRESHOLDS).sum(0)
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
    columns = zip(*labelled, strict=True)
    matches, found, true, pixels, covering, rand_index, vi = map(np.array, columns)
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
