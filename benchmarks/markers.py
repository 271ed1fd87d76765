"""Scribbles on BSDS500: mean IoU and time, against scikit-image's two ways to spread markers.

Each photograph's strokes are simulated from its first annotation. The peers' settings are the best
of a few that were tried on `train`.
"""

import argparse
import time
from functools import partial

import numpy as np
from scipy import ndimage
from skimage.color import rgb2lab
from skimage.segmentation import random_walker, watershed

import bmsseg
from benchmarks import bsds
from benchmarks.scribbles import mean_iou, strokes


def by_watershed(image: np.ndarray, markers: np.ndarray, sigma: float = 4) -> np.ndarray:
    lab = rgb2lab(image).transpose(2, 0, 1)
    squares = sum(ndimage.gaussian_gradient_magnitude(band, sigma) ** 2 for band in lab)
    return watershed(np.sqrt(squares), markers)


def by_random_walker(image: np.ndarray, markers: np.ndarray, beta: float = 5e4) -> np.ndarray:
    values, numbers = np.unique(markers, return_inverse=True)
    if len(values) == 2:
        return np.full_like(markers, values[1])
    lab = rgb2lab(ndimage.gaussian_filter(image / 255, (1.5, 1.5, 0))) / 100
    return values[random_walker(lab, numbers, beta, "bf", channel_axis=-1)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.markers", description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="take every nth photograph")
    rows: dict[str, list] = {}
    for image, (truth, *_) in bsds.load("val")[:: parser.parse_args().every]:
        markers, plain = strokes(truth), bmsseg.segment(image, workers=1)
        plain.cut(markers=markers)
        ways = {
            "bmsseg, from the image": lambda m, i=image: (
                bmsseg.segment(i, markers=m, workers=1).labels
            ),
            "bmsseg, a second call": lambda m, p=plain: p.cut(markers=m).labels,
            "watershed": partial(by_watershed, image),
            "random_walker": partial(by_random_walker, image),
        }
        for name, spread in ways.items():
            start = time.perf_counter()
            labels = spread(markers)
            seconds = time.perf_counter() - start
            rows.setdefault(name, []).append((mean_iou(labels, truth, markers), seconds))
    print("| | Mean IoU | Median ms | Slowest ms |\n|---|---|---|---|")
    for name, row in rows.items():
        scores, times = np.array(row).T * [[1], [1000]]
        print(f"| {name} | {scores.mean():.3f} | {np.median(times):.1f} | {times.max():.0f} |")


if __name__ == "__main__":
    main()
