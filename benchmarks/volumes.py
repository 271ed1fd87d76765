"""Nuclei in volumes, against scikit-image's usual recipe: `python -m benchmarks.volumes`.

With `--learning` it also runs `train`, which takes six minutes.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage
from skimage import feature, filters, segmentation

import bmsseg
from benchmarks import labelled
from benchmarks.drawn_stacks import balls, stack
from benchmarks.measure import peak_bytes, print_table, race

STACKS = {
    "Drawn, cubic voxels": {"shape": (64, 128, 128), "depth": 1},
    "Twice as deep as wide": {},
    "Five times as deep": {"shape": (16, 128, 128), "depth": 5},
    "Packed, with twice the blur": {"fill": 0.65, "blur": 0.2},
    "Nuclei 12 pixels across": {"shape": (24, 96, 96), "diameter": 12},
    "Nuclei 50 pixels across": {"shape": (48, 200, 200), "depth": 3, "diameter": 50},
}
BALLS = {
    "Sharp balls": {},
    "Blurred by a pixel": {"blur": (1, 1, 1)},
    "By three along z": {"radius": 12, "depth": 3, "blur": (3, 1, 1)},
    "In haze": {"depth": 2, "blur": (2, 1, 1), "haze": 2},
}


def recipe(picture: bmsseg.Picture) -> np.ndarray:
    """Smooth, Otsu's threshold, distance transform, peaks, watershed; all in true proportions."""
    sides = np.divide(picture.spacing, picture.spacing[-1])
    smooth = filters.gaussian(picture.pixels, 2 / sides)
    inside = smooth > filters.threshold_otsu(smooth.ravel())
    distances = ndimage.distance_transform_edt(inside, sides)
    around = np.ones(2 * np.maximum(6 // sides, 1).astype(int) + 1)
    peaks = np.zeros(inside.shape, bool)
    peaks[*feature.peak_local_max(distances, footprint=around, exclude_border=False).T] = True
    markers = ndimage.label(ndimage.binary_dilation(peaks), np.ones((3, 3, 3)))[0]
    return segmentation.watershed(-distances, markers, mask=inside)


def drawn(seed: int, depth: int = 2, **kind) -> tuple[bmsseg.Picture, np.ndarray]:
    pixels, truth = stack(depth=depth, seed=seed, **kind)
    return bmsseg.Picture(pixels=pixels, spacing=(depth, 1, 1)), truth


def _ours(picture: bmsseg.Picture, model: str | Path = "nuclei") -> np.ndarray:
    return bmsseg.segment(picture, model=model, workers=1).labels


def _f1(find, examples: list) -> str:
    pictures, truths = zip(*examples, strict=True)
    return f"{bmsseg.score(list(map(find, pictures)), truths)['f1']:.3f}"


def volume_ratio(found: list[np.ndarray], truths: list[np.ndarray]) -> float:
    """The median volume of all objects found, over that of the true ones."""
    sizes = [np.concatenate([np.bincount(each.ravel())[1:] for each in s]) for s in (found, truths)]
    return float(np.divide(*(np.median(each[each > 0]) for each in sizes)))


def out_of_the_box() -> None:
    def row(name: str, examples: list) -> list[str]:
        times = race({"ours": _ours, "recipe": recipe}, [picture for picture, _ in examples], 2)
        ratio = times["ours"] / times["recipe"]
        return [
            name,
            _f1(_ours, examples),
            _f1(recipe, examples),
            f"{volume_ratio([_ours(p) for p, _ in examples], [t for _, t in examples]):.2f}",
            f"{times['ours']:.2f}",
            f"{ratio:.1f}×",
        ]

    sets = {f"`embryos/{s}`": labelled.pictures("embryos", s) for s in ("val", "train")}
    sets |= {name: [drawn(seed, **kind) for seed in range(10, 13)] for name, kind in STACKS.items()}
    sets["`crowded`"] = labelled.pictures("crowded", "val")
    for name, kind in BALLS.items():
        pixels, truth = balls(**kind)
        sets[name] = [(bmsseg.Picture(pixels=pixels, spacing=(kind.get("depth", 1), 1, 1)), truth)]
    header = ["Volumes", "F1", "The recipe's F1", "Volume", "s a volume", "Time against the recipe"]
    print_table(header, (row(*each) for each in sets.items()))


def large(folder: Path) -> None:
    """One drawn stack of 100 × 256 × 256, mirrored to fill each size."""
    part = stack((100, 256, 256), fill=0.25)[0]

    def rows(side: int):
        volume = np.pad(part, ((0, 0), (0, side - 256), (0, side - 256)), "symmetric")
        metadata = {"axes": "ZYX", "spacing": 2, "unit": "um"}
        tifffile.imwrite(path := folder / "stack.tif", volume, imagej=True, metadata=metadata)
        start = time.perf_counter()
        recipe(bmsseg.Picture(pixels=volume, spacing=(2, 1, 1)))
        peer, labels = time.perf_counter() - start, []
        for flags in (
            ["--workers", "1"],
            ["--workers", "1", "--tiled"],
            ["--workers", "2", "--tiled"],
        ):
            words = ["segment", str(path), "--model", "nuclei", "--save", "labels,table", "-q"]
            start = time.perf_counter()
            peak = peak_bytes(
                f"from bmsseg.cli.commands import run; run({[*words, '-o', str(folder), *flags]})"
            )
            taken = time.perf_counter() - start
            labels.append(tifffile.imread(folder / "stack.labels.tif"))
            figures = f"{taken:.0f}", f"{taken / peer:.1f}×", f"{peak / 2**30:.2f}"
            same = np.array_equal(labels[0], labels[-1])
            yield [f"100 × {side:,} × {side:,}", " ".join(flags), labels[-1].max(), same, *figures]

    header = ["Voxels", "Flags", "Nuclei", "Equal", "s", "Against the recipe", "Peak GiB"]
    print_table(header, (row for side in (512, 1024) for row in rows(side)))


def from_examples(folder: Path) -> None:
    """From the model of particles, which has never seen a nucleus or a side view."""
    pictures, truths = zip(*labelled.pictures("embryos", "train"), strict=True)
    fullest = max(range(len(truths)), key=lambda k: truths[k].max())
    sparse = np.zeros_like(truths[fullest])
    sparse[12:40:6] = truths[fullest][12:40:6]
    val = labelled.pictures("embryos", "val")
    rows = [["Nothing", _f1(lambda picture: _ours(picture, "particles"), val)]]
    for name, examples in {
        "15 volumes": (pictures, truths),
        "5 planes of one": ([pictures[fullest]], [sparse]),
    }.items():
        bmsseg.train(*examples, path := folder / "model.npz", minutes=3, model="particles")
        rows.append([name, _f1(lambda picture, path=path: _ours(picture, path), val)])
    print_table(["`particles`, trained for three minutes on", "F1 on `embryos/val`"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bmsseg.BmssegWarning)
    out_of_the_box()
    with tempfile.TemporaryDirectory() as scratch:
        large(Path(scratch))
        if "--learning" in sys.argv:
            from_examples(Path(scratch))
