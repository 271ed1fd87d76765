"""Objects by votes, against scikit-image's usual recipe: `python -m benchmarks.objects`.

It also tries flawed images, and counts the warnings. With `--learning` it runs `tune` and `train`,
which takes eight minutes. A model of format 1, if one is named, is timed too.
"""

import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import feature, filters, segmentation

import bmsseg
from benchmarks import drawn, labelled
from benchmarks.flaws import FLAWS
from benchmarks.measure import print_table, race

SETS = dict.fromkeys(("nuclei", "breast", "organs", "tissue"), "nuclei") | {
    "particles": "particles"
}
SETS |= dict.fromkeys(("mixed", "cultures", "fibroblasts", "rods"), "cells")  # each with its model
HARD = {
    "Faint nuclei with bright spots": ("nuclei", drawn.with_bright_spots),
    "Nuclei on a coarse grain": ("nuclei", drawn.on_coarse_grain),
    "Three nuclei six times as wide as the rest": ("nuclei", drawn.with_giants),
    "Seeds of 120 × 12 pixels": ("particles", drawn.sticks),
    "Rods of 80 × 8 pixels": (
        "particles",
        partial(drawn.sticks, length=80, width=8, pointed=False),
    ),
}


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


def _finder(name: str, **options):
    return partial(bmsseg.segment, model=SETS[name], **options)


def out_of_the_box() -> None:
    rows = []
    for name in SETS:
        examples = labelled.load(name, "val")
        entrants = {"ours": _finder(name, workers=1), "recipe": recipe}
        times = race(entrants, [image for image, _ in examples], 3)
        scores = [_f1(find, examples) for find in entrants.values()]
        each, ratio = times["ours"] * 1e3, times["ours"] / times["recipe"]
        rows.append([f"`{name}`", *scores, f"{each:.0f}", f"{ratio:.2f}×"])
    print_table(["Set", "F1", "The recipe's F1", "ms an image", "Time against the recipe"], rows)


def with_flaws() -> None:
    glowing = [(image, truth) for image, truth in labelled.load("nuclei", "val") if _glows(image)]
    rows = (
        [name, _f1(_finder("nuclei"), [flaw(*example) for example in glowing])]
        for name, flaw in FLAWS.items()
    )
    print_table([f"{len(glowing)} fluorescence images, with", "F1"], rows)
    print("In heavy noise:", _f1(_finder("nuclei"), [drawn.in_heavy_noise(k) for k in range(5)]))


def hard_kinds() -> None:
    rows = (
        [name, _f1(partial(bmsseg.segment, model=model), list(map(draw, range(20, 25))))]
        for name, (model, draw) in HARD.items()
    )
    print_table(["Five drawn images of", "F1"], rows)


def _glows(image: np.ndarray) -> bool:
    return image.ndim == 2 and np.median(image) < 100


def large_objects(old: Path | None) -> None:
    """`old` is a model of format 1, which sees every image at its full size."""
    models = {name: name for name in SETS.values()} | ({"format 1": old} if old else {})
    entrants = {k: partial(bmsseg.segment, model=model, workers=1) for k, model in models.items()}
    rows = []
    for diameter in 25, 50, 100, 200, 400:
        image, _ = drawn.nuclei((2000, 2000), [diameter] * (800_000 // diameter**2))
        times = race(entrants, [image], 3).values()
        rows.append([str(diameter), *(f"{each * 1e3:.0f}" for each in times)])
    print_table(["Diameter, on 4 megapixels", *(f"{name}, ms" for name in models)], rows)


def unsure() -> None:
    """Each set also gets a wrong model, since its own gives few low scores."""
    rows = []
    for title, swapped in ("Each set's own model", False), ("A wrong model", True):
        low, flagged = [], []
        for name, model in SETS.items():
            other = "particles" if model == "nuclei" else "nuclei"
            find = partial(bmsseg.segment, model=other if swapped else model)
            for image, truth in labelled.load(name, "val"):
                with warnings.catch_warnings(record=True, action="always") as told:
                    low.append(bmsseg.score(find(image), truth)["f1"] < 0.5)
                flagged.append(any("unsure" in str(each.message) for each in told))
        parts = (np.array(flagged)[np.equal(low, wanted)] for wanted in (True, False))
        rows.append([title, *(f"{part.sum()} of {len(part)}" for part in parts)])
    print_table(["", "Flagged, of those with F1 under 0.5", "Flagged, of the others"], rows)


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
    warnings.simplefilter("ignore", bmsseg.BmssegWarning)
    out_of_the_box()
    large_objects(next((Path(word) for word in sys.argv if word.endswith(".npz")), None))
    hard_kinds()
    with_flaws()
    unsure()
    if "--learning" in sys.argv:
        from_examples()
