"""How well regions fit photographs, fast and exact: `python -m benchmarks.fidelity`."""

from unittest.mock import patch

import numpy as np
from sklearn.metrics import adjusted_rand_score

import bmsseg
from benchmarks import bsds
from benchmarks.measure import print_table
from benchmarks.quality import enlarged
from benchmarks.scores import achievable_accuracy, boundary_recall

_FORMS = {"Regions": ".0f", "ASA": ".4f", "Recall": ".3f", "PSNR, dB": ".2f", "Steps": ".0f"}


def _measures(result: bmsseg.Segmentation, image: np.ndarray, truths: list) -> list[float]:
    error = np.mean((result.mean_image() - image.astype(float)) ** 2)
    zoom = len(image) // len(truths[0])
    labels = result.labels[zoom // 2 :: zoom, zoom // 2 :: zoom]
    fit = [measure(labels, truths) for measure in (achievable_accuracy, boundary_recall)]
    return [result.n_regions, *fit, 10 * np.log10(255**2 / error), result.convergence.steps]


def _print_means(names: list[str], measures: list) -> None:
    rows = zip(names, np.mean(measures, 0), strict=True)
    print_table(["Mean", *_FORMS], ([n, *map(format, row, _FORMS.values())] for n, row in rows))


def large_photographs() -> None:
    """Every fourth, enlarged eight times, with `hs="auto"`."""
    measures = []
    for small, truths in bsds.load("val")[::4]:
        results = [bmsseg.segment(image := enlarged(small, 8), hs="auto")]
        with patch("bmsseg.colour.plan._shrinking", return_value=1):
            results.append(bmsseg.segment(image, hs="auto"))
        measures.append([_measures(result, image, truths) for result in results])
    _print_means(["Enlarged, by a shrunken copy", "Enlarged, at full size"], measures)


def main(every: int = 1) -> None:
    runs = {"Default": {}, "`merge=False`": {"merge": False}, "`exact=True`": {"exact": True}}
    measures, agreement = [], []
    for image, truths in bsds.load("val")[::every]:
        fast, _, exact = results = [bmsseg.segment(image, **options) for options in runs.values()]
        measures.append([_measures(result, image, truths) for result in results])
        agreement.append(adjusted_rand_score(fast.clusters.ravel(), exact.clusters.ravel()))
    _print_means(list(runs), measures)
    print(f"Adjusted Rand index of the fast and the exact clusters: {np.mean(agreement):.2f}")


if __name__ == "__main__":
    main()
    large_photographs()
