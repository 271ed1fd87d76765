"""Every feature, on a small and a large input: `python -m benchmarks.features`.

Python and the other tool have one thread. The command has all cores, and reads and writes files.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any, NamedTuple

import cv2
import numpy as np
import tifffile
from PIL import Image
from rasterio.features import shapes
from scipy import ndimage
from skimage import data, segmentation
from skimage.measure import regionprops_table

import bmsseg
from benchmarks import answers, bsds, drawn, objects
from benchmarks.drawn_films import film
from benchmarks.drawn_stacks import stack
from benchmarks.measure import mosaic, print_table, seconds
from benchmarks.startup import as_installed, python

_OPTIONS = {
    "photograph": {},
    "nuclei": {"model": "nuclei"},
    "stack": {"model": "nuclei", "spacing": (2, 1, 1)},
    "film": {"model": "nuclei"},
}
_READING = {"stack": {"axes": "ZYX"}, "film": {"axes": "TYX"}}


class Case(NamedTuple):
    path: Path
    image: np.ndarray
    seg: bmsseg.Segmentation  # fresh for each time, and no part of it


class Feature(NamedTuple):
    flags: str
    ours: Callable[[Case], Any]
    peer: str = ""
    theirs: Callable[[Case], Any] | None = None
    of: str = "photograph"


def _segment(**options: Any) -> Callable[[Case], Any]:
    return lambda case: bmsseg.segment(case.image, workers=1, **options)


def _save(name: str, **options: Any) -> Callable[[Case], Any]:
    return lambda case: case.seg.save(Path(mkdtemp(dir=case.path.parent), name), **options)


def _opencv(case: Case) -> Any:
    return cv2.pyrMeanShiftFiltering(case.image, 8, 25)


def _felzenszwalb(case: Case) -> Any:
    return segmentation.felzenszwalb(case.image, 100, 0.8, 20)


def _means(case: Case) -> Any:
    labels, numbers = case.seg.labels, np.arange(case.seg.n_regions + 1)
    return np.transpose(
        [ndimage.mean(band, labels, numbers) for band in case.image.transpose(2, 0, 1)]
    )[labels]


def _shapes(case: Case) -> Any:
    return list(shapes(case.seg.labels))


def _regionprops(names: tuple[str, ...]) -> Callable[[Case], Any]:
    return lambda case: regionprops_table(case.seg.labels, case.image, names)


FEATURES = [
    Feature("--save labels", _segment(), "OpenCV's filter", _opencv),
    Feature("--level 0.5 --save labels", _segment(level=0.5), "`felzenszwalb`", _felzenszwalb),
    Feature("--hs auto --hr auto --save labels", _segment(hs="auto", hr="auto")),
    Feature(
        "--superpixels 600 --save labels",
        _segment(n_superpixels=600),
        "`slic`",
        lambda case: segmentation.slic(case.image, 600),
    ),
    Feature(
        "--save filtered",
        lambda case: bmsseg.smooth(case.image, workers=1),
        "OpenCV's filter",
        _opencv,
    ),
    Feature("--save mean", lambda case: case.seg.mean_image(), "`ndimage.mean`", _means),
    Feature(
        "--save mean --colors 8",
        lambda case: case.seg.mean_image(colors=8),
        "Pillow's `quantize`",
        lambda case: Image.fromarray(case.image).quantize(8),
    ),
    Feature(
        "--save overlay",
        lambda case: case.seg.overlay(),
        "`mark_boundaries`",
        lambda case: segmentation.mark_boundaries(case.image, case.seg.labels),
    ),
    Feature("--save preview", _save("preview.png", kind="preview")),
    Feature("--save report", _save("report.html")),
    Feature(
        "--save table",
        lambda case: case.seg.table(),
        "`regionprops_table`",
        _regionprops(answers.PLAIN),
    ),
    Feature("--save contours", lambda case: case.seg.contours()),
    Feature("--save cutout", lambda case: case.seg.cutout()),
    Feature("--save polygons", _save("a.gpkg"), "rasterio's `shapes`", _shapes),
    Feature("--save polygons --smooth-outlines", _save("a.gpkg", smooth_outlines=True)),
    Feature("--save geojson", _save("a.geojson"), "rasterio's `shapes`", _shapes),
    Feature("--save rois", _save("a.zip")),
    Feature("--save svg", _save("a.svg")),
    Feature(
        "--model nuclei",
        _segment(model="nuclei"),
        "A watershed",
        lambda case: objects.recipe(case.image),
        "nuclei",
    ),
    Feature(
        "--model nuclei --grow 10",
        lambda case: case.seg.grow(10),
        "`expand_labels`",
        lambda case: segmentation.expand_labels(case.seg.labels, 10),
        "nuclei",
    ),
    Feature(
        "--model nuclei --grow-bands 1",
        lambda case: case.seg.grow(bands=[1]),
        "A watershed",
        lambda case: answers.by_watershed(case.seg.labels, case.image),
        "nuclei",
    ),
    Feature(
        "--model nuclei --spacing 2,1,1",
        _segment(**_OPTIONS["stack"], channel_axis=None),
        of="stack",
    ),
    Feature("--model nuclei --axes TYX --track", lambda case: case.seg.track(), of="film"),
]


def _inputs(folder: Path) -> dict[str, list[Path]]:
    """Neither the photographs nor the seeds are those of the other benchmarks."""
    photos = [bsds.photograph(path) for path in bsds.paths("train")] or None
    nuclei = drawn.nuclei((512, 512), (22,) * 160, seed=7)[0]
    volume, frames = stack(seed=7)[0], film(seed=7).pixels
    images = {
        "photograph": (data.astronaut(), mosaic(3000, 4000, photos)),
        "nuclei": (nuclei, np.tile(nuclei, (6, 8))),
        "stack": (volume, np.tile(volume, (1, 4, 4))),
        "film": (frames, np.tile(frames, (1, 2, 3))),
    }
    paths = {}
    for kind, pair in images.items():
        suffix = "jpg" if kind == "photograph" else "tif"
        paths[kind] = [folder / f"{kind}-{size}.{suffix}" for size in ("small", "large")]
        for path, image in zip(paths[kind], pair, strict=True):
            if suffix == "jpg":
                Image.fromarray(image).save(path, quality=90)
            else:
                tifffile.imwrite(path, image)
    return paths


def _in_python(feature: Feature, path: Path, rounds: int) -> tuple[float, float | None]:
    image, times = bmsseg.read_image(path, **_READING.get(feature.of, {})), []
    for _ in range(rounds):
        case = Case(path, image.pixels, bmsseg.segment(image, workers=1, **_OPTIONS[feature.of]))
        times.append(seconds(partial(feature.ours, case), 1))
    return min(times), feature.theirs and seconds(partial(feature.theirs, case), rounds)


def _command(path: Path, flags: str) -> float:
    with TemporaryDirectory(dir=path.parent) as out:
        arguments = "-m", "bmsseg", "segment", path, "-o", out, *flags.split()
        return seconds(partial(python, *arguments, env=as_installed()), 1)


def _rows(inputs: dict[str, list[Path]]) -> Iterator[list[str]]:
    for feature in FEATURES:
        small, large = inputs[feature.of]
        calls = _in_python(feature, small, 3), _in_python(feature, large, 1)
        brief = min(_command(small, feature.flags) for _ in range(2))
        plain = (
            [FEATURES[0].flags] if feature.of == "photograph" and feature in FEATURES[1:] else []
        )
        pairs = [[_command(large, flags) for flags in (feature.flags, *plain)] for _ in range(3)]
        yield [
            f"`{feature.flags}`",
            "; ".join(f"{ours * 1e3:,.0f}" for ours, _ in calls),
            feature.peer,
            "; ".join(f"{theirs / ours:.1f}×" for ours, theirs in calls if theirs),
            f"{brief:.2f}; {median(pair[0] for pair in pairs):.1f}",
            f"{median(own / labels for own, labels in pairs):.1f}×" if plain else "",
        ]


def main() -> None:
    warnings.simplefilter("ignore")
    cv2.setNumThreads(1)
    header = (
        "Flags",
        "Python, ms",
        "Other tool",
        "Times as fast",
        "Command, s",
        "Against the labels",
    )
    with TemporaryDirectory() as folder:
        print_table(header, _rows(_inputs(Path(folder))))


if __name__ == "__main__":
    main()
