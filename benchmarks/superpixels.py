"""Superpixels by count on BSDS500 val, against four peers: `python -m benchmarks.superpixels`.

LSC and SEEDS need opencv-contrib-python-headless, and fast-slic its own package.
"""

import argparse
import math
import time
from collections.abc import Callable
from importlib.util import find_spec

import cv2
import numpy as np
from matplotlib.figure import Figure
from skimage.segmentation import slic

import bmsseg
from benchmarks import bsds
from benchmarks.measure import print_table
from benchmarks.scores import achievable_accuracy, boundary_recall

COUNTS = 200, 400, 800, 1400, 2000
MEASURES = "Superpixels", "ASA", "Boundary recall", "ms"


def lsc(image: np.ndarray, count: int) -> np.ndarray:
    side = round(math.sqrt(image[..., 0].size / count))
    found = cv2.ximgproc.createSuperpixelLSC(cv2.cvtColor(image, cv2.COLOR_RGB2Lab), side)
    found.iterate(10)
    found.enforceLabelConnectivity()
    return found.getLabels()


def seeds(image: np.ndarray, count: int) -> np.ndarray:
    found = cv2.ximgproc.createSuperpixelSEEDS(*image.shape[1::-1], 3, count, 4)
    found.iterate(cv2.cvtColor(image, cv2.COLOR_RGB2Lab), 4)
    return found.getLabels()


def methods() -> dict[str, Callable[[np.ndarray, int], np.ndarray]]:
    cv2.setNumThreads(1)
    found = {
        "bmsseg": lambda image, n: bmsseg.segment(image, n_superpixels=n, workers=1).labels,
        "SLIC": slic,
    }
    if hasattr(cv2, "ximgproc"):
        found |= {"LSC": lsc, "SEEDS": seeds}
    if find_spec("fast_slic"):
        from fast_slic.avx2 import SlicAvx2

        found["fast-slic"] = lambda image, n: SlicAvx2(n, num_threads=1).iterate(image)
    return found


def plot(curves: dict[str, np.ndarray]) -> None:
    figure = Figure((10, 3.2), layout="constrained")
    for column, axes in enumerate(figure.subplots(1, 3), 1):
        for name, rows in curves.items():
            axes.plot(
                rows[:, 0], rows[:, column], "o-", label=name, lw=1 + (name == "bmsseg"), ms=3
            )
        axes.set(xlabel="Superpixels found", title=MEASURES[column])
    axes.set(yscale="log", title="Milliseconds, on one thread")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(bsds.PROJECT / "docs" / "pictures" / "superpixels.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--every", type=int, default=4, help="take every nth photograph")
    data, entrants = bsds.load("val")[:: parser.parse_args().every], methods()
    curves = {name: np.zeros((len(COUNTS), len(MEASURES))) for name in entrants}
    for entrant in entrants.values():
        entrant(data[0][0], COUNTS[0])
    for image, truths in data:
        for at, count in enumerate(COUNTS):
            for name, entrant in entrants.items():
                start = time.perf_counter()
                labels = entrant(image, count)
                taken, labels = time.perf_counter() - start, labels.astype(np.int32) + 1
                fit = achievable_accuracy(labels, truths), boundary_recall(labels, truths)
                curves[name][at] += np.array([len(np.unique(labels)), *fit, 1e3 * taken]) / len(
                    data
                )
    forms = ".0f", ".4f", ".3f", ".1f"
    rows = ([name, *map(format, row, forms)] for name, curve in curves.items() for row in curve)
    print_table(["Method", *MEASURES], rows)
    plot(curves)


if __name__ == "__main__":
    main()
