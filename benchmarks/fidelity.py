"""What the fast path gives up against the exact one: `python -m benchmarks.fidelity`."""

import numpy as np
from sklearn.metrics import adjusted_rand_score

import bmsseg
from benchmarks import bsds
from benchmarks.measure import print_table
from benchmarks.scores import achievable_accuracy


def _measures(result: bmsseg.Segmentation, image: np.ndarray, truths: list) -> list[float]:
    error = np.mean((result.mean_image() - image.astype(float)) ** 2)
    accuracy = achievable_accuracy(result.labels, truths)
    return [accuracy, 10 * np.log10(255**2 / error), result.n_regions, result.convergence.steps]


def main(every: int = 1) -> None:
    measures, agreement = [], []
    for image, truths in bsds.load("val")[::every]:
        both = [bmsseg.segment(image, exact=exact) for exact in (False, True)]
        measures.append([_measures(result, image, truths) for result in both])
        agreement.append(adjusted_rand_score(*(result.clusters.ravel() for result in both)))
    names = {
        "Achievable segmentation accuracy": ".4f",
        "PSNR of the mean image, dB": ".2f",
        "Regions": ".0f",
        "Steps": ".0f",
    }
    means = np.mean(measures, 0).T
    rows = [
        [name, *(f"{v:{form}}" for v in pair)]
        for (name, form), pair in zip(names.items(), means, strict=True)
    ]
    rows.append(["Adjusted Rand index of the raw clusters", f"{np.mean(agreement):.2f}", "1"])
    print_table(["Mean", "Fast", "Exact"], rows)


if __name__ == "__main__":
    main()
