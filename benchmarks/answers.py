"""What follows the labels, beside scikit-image: `python -m benchmarks.answers`."""

import os

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.measure import regionprops_table
from skimage.segmentation import expand_labels, watershed

import bmsseg
from benchmarks.drawn_cells import KINDS, drawn_cells, mean_iou
from benchmarks.measure import print_table, race

SEEDS = range(100, 110)  # other ones than those on which the method was tuned
PLAIN = "label", "area", "centroid", "bbox", "intensity_mean", "intensity_std"
MORE = (
    *("equivalent_diameter_area", "feret_diameter_max", "solidity", "perimeter_crofton"),
    *("orientation", "intensity_min", "intensity_max"),
)


def many_objects():
    """10,000 lobed objects, about 20 pixels across, on 3,000 × 3,000 pixels."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:3000, :3000]
    bumps = ndimage.gaussian_filter(rng.normal(size=y.shape), 3)
    inside = np.hypot(y % 30 - 14.5, x % 30 - 14.5) < 10 + 15 * bumps
    return (inside * (y // 30 * 100 + x // 30 + 1)).astype(np.int32), rng.integers(
        0, 4096, y.shape, "u2"
    )


def times():
    labels, image = many_objects()
    mosaic = drawn_cells(0)
    nuclei = ndimage.label(np.tile(mosaic.nuclei > 0, (5, 5)))[0]
    stain = np.tile(mosaic.image[..., 1], (5, 5))

    def ours(measures):
        return lambda _: bmsseg.from_labels(labels, image).table(measures)

    def theirs(names):
        return lambda _: regionprops_table(labels, image, names)

    jobs = {
        "The usual table, of 10,000 objects": (ours(None), theirs(PLAIN)),
        "With `shape` and `intensity`": (ours(["shape", "intensity"]), theirs(PLAIN + MORE)),
        "Growing 750 nuclei by 10 pixels": (
            lambda _: bmsseg.from_labels(nuclei).grow(10),
            lambda _: expand_labels(nuclei, 10),
        ),
        "Growing them along a stain": (
            lambda _: bmsseg.from_labels(nuclei, stain).grow(bands=[1]),
            lambda _: by_watershed(nuclei, stain),
        ),
    }
    for job, (own, peer) in jobs.items():
        taken = race({"ours": own, "peer": peer}, [None], 2)
        yield (
            job,
            f"{taken['ours']:.2f}",
            f"{taken['peer']:.2f}",
            f"{taken['peer'] / taken['ours']:.1f}×",
        )


def by_watershed(nuclei, stain):
    """The usual recipe: Otsu's threshold on the logarithm, and a watershed from the nuclei."""
    smooth = np.log(ndimage.gaussian_filter(stain.astype(np.float32), 1.5) + 1)
    return watershed(-smooth, nuclei, mask=(smooth > threshold_otsu(smooth)) | (nuclei > 0))


def scores():
    for kind, how in KINDS.items():
        rows = []
        for scene in (drawn_cells(seed, **how) for seed in SEEDS):
            cells = bmsseg.from_labels(scene.nuclei, scene.image).grow(bands=[2]).labels
            found = cells, by_watershed(scene.nuclei, scene.image[..., 1])
            rows.append([mean_iou(each, scene.cells) for each in found])
        yield kind.capitalize(), *(f"{value:.2f}" for value in np.mean(rows, 0))


if __name__ == "__main__":
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # one core for all
    print_table(["Seconds", "bmsseg", "scikit-image", "Times as fast"], times())
    print_table(["Cells", "`--grow-bands`", "Threshold and watershed"], scores())
