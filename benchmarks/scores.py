"""Scores of a partition against people's: covering, Rand index, variation of information.

The definitions are those of Arbeláez, Maire, Fowlkes and Malik (2011). Scores come from a table
of overlaps, so that all cuts of one tree share a single pass over the pixels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from bmsseg import Segmentation
from bmsseg.pipeline.segmentation import plain_result

LEVELS = np.linspace(0.02, 0.98, 49)


class Overlaps(NamedTuple):
    pixels: sparse.coo_array  # the segments of all annotators × regions
    annotators: int


def overlaps(labels: np.ndarray, truths: Sequence[np.ndarray]) -> Overlaps:
    width = int(labels.max()) + 1
    tables = [
        np.bincount((truth * np.int64(width) + labels).ravel(), minlength=(truth.max() + 1) * width)
        for truth in truths
    ]
    table = np.concatenate(tables).reshape(-1, width)
    return Overlaps(sparse.coo_array(table[table.any(1)].astype(float)), len(truths))


def score(table: Overlaps, relabel: np.ndarray | None = None) -> np.ndarray:
    """Covering, PRI and VI in bits, each the mean over the annotators."""
    (segments, regions), count = table.pixels.coords, table.annotators
    regions = regions if relabel is None else relabel[regions]
    width = int(regions.max()) + 1
    cells = np.bincount(segments * np.int64(width) + regions, table.pixels.data)
    shared = np.pad(cells, (0, -len(cells) % width)).reshape(-1, width)
    segment_areas, region_areas = shared.sum(1), shared.sum(0) / count
    n = region_areas.sum()
    best = (shared / (segment_areas[:, None] + region_areas - shared)).max(1)

    def compare(measure) -> float:
        """What the two partitions hold, less twice what they share."""
        theirs = measure(segment_areas) - 2 * measure(shared[shared > 0])
        return theirs / count + measure(region_areas[region_areas > 0])

    disagreeing = compare(lambda areas: areas @ areas) / (n * (n - 1))
    information = compare(lambda areas: areas @ np.log2(areas)) / n
    return np.array([best @ segment_areas / (n * count), 1 - disagreeing, information])


def achievable_accuracy(labels: np.ndarray, truths: Sequence[np.ndarray]) -> float:
    """The share of pixels that are right when each region takes its best segment."""
    best = [overlaps(labels, [truth]).pixels.max(axis=0).sum() for truth in truths]
    return float(np.mean(best) / labels.size)


def boundary_recall(labels: np.ndarray, truths: Sequence[np.ndarray]) -> float:
    """The share of the annotators' boundary pixels within two pixels of one of ours."""

    def outline(raster: np.ndarray) -> np.ndarray:
        down, right = (np.diff(raster, axis=a, append=raster.take([-1], a)) for a in (0, 1))
        return (down != 0) | (right != 0)

    near = ndimage.binary_dilation(outline(labels), np.ones((5, 5)))
    return float(np.mean([near[outline(truth)].mean() for truth in truths]))


def best_scores(scores: np.ndarray, truths: Sequence[Sequence[np.ndarray]]) -> dict[str, float]:
    """From images × settings × scores, each score at its one best setting (ODS)."""
    covering = mean_covering(scores, truths)
    return {
        "covering": float(covering.max()),
        "pri": float(scores[..., 1].mean(0).max()),
        "vi": float(scores[..., 2].mean(0).min()),
        "setting": int(covering.argmax()),
    }


def mean_covering(scores: np.ndarray, truths: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
    """Covering is pooled over all annotated pixels, where the others are means over images."""
    return np.average(scores[..., 0], 0, [len(each) * each[0].size for each in truths])


def level_scores(segmentation: Segmentation, truths: Sequence[np.ndarray]) -> np.ndarray:
    """Levels × scores, for a plain result."""
    table, hierarchy = overlaps(segmentation.labels, truths), plain_result(segmentation).hierarchy
    return np.array([score(table, hierarchy.cut(None, level)) for level in LEVELS])


def best_levels(scores: np.ndarray, truths: Sequence[Sequence[np.ndarray]]) -> dict[str, float]:
    """The ODS scores over levels, the best `level`, and the covering at `half`, level 0.5."""
    best, half = best_scores(scores, truths), mean_covering(scores, truths)[len(LEVELS) // 2]
    return best | {"level": float(LEVELS[int(best["setting"])]), "half": float(half)}


def tree_scores(
    segmentations: Sequence[Segmentation], truths: Sequence[Sequence[np.ndarray]]
) -> dict[str, float]:
    rows = [level_scores(*pair) for pair in zip(segmentations, truths, strict=True)]
    return best_levels(np.array(rows), truths)
