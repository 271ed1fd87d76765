"""How well regions fit photographs, fast and exact: `python -m benchmarks.fidelity`."""

import numpy as np
from sklearn.metrics import adjusted_rand_score

import bmsseg
from benchmarks import bsds
from benchmarks.measure import print_table
from benchmarks.scores import achievable_accuracy, boundary_recall


def _measures(result: bmsseg.Segmentation, image: np.ndarray, truths: list) -> list[float]:
    error = np.mean((result.mean_image() - image.astype(float)) ** 2)
    fit = [measure(result.labels, truths) for measure in (achievable_accuracy, boundary_recall)]
    return [result.n_regions, *fit, 10 * np.log10(255**2 / error), result.convergence.steps]


def main(every: int = 1) -> None:
    runs = {"Default": {}, "`merge=False`": {"merge": False}, "`exact=True`": {"exact": True}}
    measures, agreement = [], []
    for image, truths in bsds.load("val")[::every]:
        fast, _, exact = results = [bmsseg.segment(image, **options) for options in runs.values()]
        measures.append([_measures(result, image, truths) for result in results])
        agreement.append(adjusted_rand_score(fast.clusters.ravel(), exact.clusters.ravel()))
    forms = {"Regions": ".0f", "ASA": ".4f", "Recall": ".3f", "PSNR, dB": ".2f", "Steps": ".0f"}
    rows = [
        [name, *map(format, means, forms.values())]
        for name, means in zip(runs, np.mean(measures, 0), strict=True)
    ]
    print_table(["Mean", *forms], rows)
    print(f"Adjusted Rand index of the fast and the exact clusters: {np.mean(agreement):.2f}")


if __name__ == "__main__":
    main()
