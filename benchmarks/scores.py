"""The package's scores over BSDS500's several annotators and a tree's levels; those of superpixels.

The definitions are those of Arbeláez, Maire, Fowlkes and Malik (2011).
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from bmsseg import Segmentation
from bmsseg.base.options import Options
from bmsseg.colour import method
from bmsseg.colour.plan import make_plan
from bmsseg.colour.tree.building import Reader, Sums, gather_sums, read_photograph
from bmsseg.image.arrays import as_picture
from bmsseg.learn import scoring as tables
from bmsseg.pipeline.resolving import resolve
from bmsseg.pipeline.segmentation import result_of

LEVELS = np.linspace(0.02, 0.98, 49)


def overlaps(labels: np.ndarray, truths: Sequence[np.ndarray]) -> list[tables.Overlaps]:
    return [tables.overlaps(labels, truth) for truth in truths]


def score(annotators: Sequence[tables.Overlaps], relabel: np.ndarray | None = None) -> np.ndarray:
    """Covering, PRI and VI in bits, each the mean over the annotators."""
    cuts = annotators if relabel is None else [table.relabelled(relabel) for table in annotators]
    return np.mean([(s.covering, s.rand_index, s.vi) for s in map(tables.scores_of, cuts)], 0)


def achievable_accuracy(labels: np.ndarray, truths: Sequence[np.ndarray]) -> float:
    """The share of pixels that are right when each region takes its best segment."""
    best = np.zeros((len(truths), labels.max() + 1))
    for row, table in zip(best, overlaps(labels, truths), strict=True):
        np.maximum.at(row, table.found, table.pixels)
    return float(best.sum(1).mean() / labels.size)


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


def tree_sums(image: np.ndarray, read: Reader | None, **given: object) -> tuple[np.ndarray, Sums]:
    """The base labels, and the sums that their tree starts from. `read` replaces the network."""
    options = Options(criterion="learned", workers=1, **given)
    executor, parameters, _ = resolve(as_picture(image, options), options)
    plan = make_plan(parameters, executor)
    labels = method.run(plan, executor, 0).labels
    reading = read_photograph(plan, executor.whole(0), read)
    return labels.array()[0], gather_sums(plan, executor, 0, labels, reading)


def level_scores(segmentation: Segmentation, truths: Sequence[np.ndarray]) -> np.ndarray:
    """Levels × scores, for a base segmentation."""
    table, hierarchy = (
        overlaps(segmentation.labels, truths),
        result_of(segmentation).tree().hierarchy,
    )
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
