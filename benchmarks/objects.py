"""Objects by votes, against scikit-image's usual recipe: `python -m benchmarks.objects`.

With `--learning` it also runs `tune` and `train`, which takes eight minutes.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import feature, filters, segmentation

import bmsseg
from benchmarks import labelled
from benchmarks.measure import print_table, race


def recipe(image: np.ndarray) -> np.ndarray:
    """Smooth, Otsu's threshold, distance transform, peaks, watershed."""
    smooth = filters.gaussian(image.mean(-1) if image.ndim == 3 else image, 1)
    inside = smooth > filters.threshold_otsu(smooth)
    inside = ~inside if np.median(image) > 100 else inside  # a light ground
    distances = ndimage.distance_transform_edt(inside)
    peaks = feature.peak_local_max(distances, min_distance=7, exclude_border=False)
    markers = np.zeros(inside.shape, np.int32)
    markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    return segmentation.watershed(-distances, markers, mask=inside)


def _f1(find, examples: list, partial: bool = False) -> str:
    images, truths = zip(*examples, strict=True)
    return f"{bmsseg.score([find(image) for image in images], truths, partial)['f1']:.3f}"


def out_of_the_box() -> None:
    entrants = {"ours": partial(bmsseg.segment, model="nuclei", workers=1), "recipe": recipe}
    nuclei, rows = labelled.load("nuclei", "val"), []
    sets = {
        "`nuclei`": nuclei,
        "its grey images": [example for example in nuclei if example[0].ndim == 2],
        "its colour images": [example for example in nuclei if example[0].ndim == 3],
        "`tissue`": labelled.load("tissue", "val"),
    }
    for name, examples in sets.items():
        times = race(entrants, [image for image, _ in examples], 3)
        scores = [_f1(find, examples) for find in entrants.values()]
        rows.append(
            [name, *scores, f"{times['ours'] * 1e3:.0f}", f"{times['ours'] / times['recipe']:.2f}×"]
        )
    print_table(["Set", "F1", "The recipe's F1", "ms an image", "Time against the recipe"], rows)


def _learnt(name: str, folder: Path) -> list[str]:
    images, truths = zip(*labelled.load(name, "train"), strict=True)
    start, sparse = time.perf_counter(), name != "tissue"
    if sparse:
        before, after = {}, bmsseg.tune(images, truths, partial=True)
    else:
        before, after = {"model": "nuclei"}, {"model": folder / "tissue.npz"}
        bmsseg.train(images, truths, after["model"], minutes=5)
    seconds, val = time.perf_counter() - start, labelled.load(name, "val")
    scores = [_f1(partial(bmsseg.segment, **options), val, sparse) for options in (before, after)]
    return [f"`{name}`", "`tune --partial`" if sparse else "`train`", f"{seconds:.0f}", *scores]


def from_examples() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = (_learnt(name, Path(folder)) for name in ("fields", "neurons", "tissue"))
        print_table(["Set", "By", "s", "F1 before", "F1 after"], rows)


if __name__ == "__main__":
    out_of_the_box()
    if "--learning" in sys.argv:
        from_examples()
