"""Automatic bandwidths against the fixed defaults: known regions, time, and BSDS500."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from sklearn.metrics import adjusted_rand_score

import bmsseg
from benchmarks import bsds, scores
from benchmarks.measure import mosaic, print_table, race
from tests.piecewise import piecewise

AUTO = {"hs": "auto", "hr": "auto"}
# The rule was tuned on seeds from 100 to 123, and on BSDS500 train.
FIRST_SEED = 1000
GRID = {
    "size": (128, 512, 2048),
    "contrast": (0.05, 0.2, 0.8),
    "noise": (0, 1 / 6, 1 / 3),
    "colour": (False, True),
}
MOST_PIXELS_SCORED = 2**18


def rand_indices(seed: int, case: dict) -> list[float]:
    """Of the base segmentation, automatic and fixed. A large image is scored on random pixels."""
    image, truth = piecewise(**case, seed=seed)
    scored = np.random.default_rng(seed).permutation(truth.size)[:MOST_PIXELS_SCORED]
    results = (bmsseg.segment(image, **options).labels for options in (AUTO, {}))
    return [adjusted_rand_score(truth.take(scored), labels.take(scored)) for labels in results]


def known_regions() -> Iterator[list[str]]:
    cases = [dict(zip(GRID, values, strict=True)) for values in product(*GRID.values())]
    indices = np.array([rand_indices(*numbered) for numbered in enumerate(cases, FIRST_SEED)])

    def row(name: str, chosen: np.ndarray) -> list[str]:
        return [name, *(f"{value:.3f}" for value in (*chosen.mean(0), chosen[:, 0].min()))]

    for factor, values in GRID.items():
        for value in values:
            name = ("grey", "colour")[value] if factor == "colour" else f"{factor} {value:.4g}"
            yield row(name, indices[[case[factor] == value for case in cases]])
    yield row(f"all {len(cases)} (target: auto at least 0.95, and above the defaults)", indices)


def times() -> Iterator[list[str]]:
    inputs = {
        "128 × 128": [mosaic(128, 128)],
        "photographs": bsds.photographs()[:20],
        "2,048 × 2,048": [mosaic(2048, 2048)],
    }
    for name, images in inputs.items():
        hs, hr = bmsseg.suggest_bandwidths(images[0])
        entrants = {
            "suggest": bmsseg.suggest_bandwidths,
            "segment": lambda image, hs=hs, hr=hr: bmsseg.segment(image, hs=hs, hr=hr),
        }
        suggest, segment = race(entrants, images, repeats=3).values()
        yield [name, f"{1000 * suggest:.1f}", f"{suggest / segment:.2f}"]


def coverings(split: str) -> Iterator[list[str]]:
    images, truths = zip(*bsds.load(split), strict=True)
    found = []
    for options in (AUTO, {}):
        results = [bmsseg.segment(image, **options) for image in images]
        tables = map(scores.overlaps, (result.labels for result in results), truths)
        plain = scores.mean_covering(np.array([scores.score(table) for table in tables]), truths)
        found.append([plain, scores.tree_scores(results, truths)["covering"]])
    for name, auto, fixed in zip(("base segmentation", "tree, ODS"), *found, strict=True):
        yield [name, f"{auto:.3f}", f"{fixed:.3f}", f"{auto - fixed:+.3f}"]


def main() -> None:
    print_table(["Adjusted Rand index", "auto", "defaults", "worst auto"], known_regions())
    print_table(["Image", "suggest_bandwidths, ms", "÷ segment (target: under 1)"], times())
    header = ["BSDS500 val covering", "auto", "defaults", "difference"]
    print_table(header, coverings("val"))


if __name__ == "__main__":
    main()
