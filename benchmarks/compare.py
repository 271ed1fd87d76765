"""This source against another commit's: `python -m benchmarks.compare FOLDER [--cost]`.

`git archive COMMIT | tar -x -C FOLDER` makes the folder. Both run the same cases, through the
public interface only. Every array and file must have the same bytes. With `--cost`, the two take
turns at some large jobs, for their time and peak memory.
"""

import argparse
import csv
import hashlib
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

import bmsseg

PROJECT = Path(__file__).resolve().parents[1]
IMAGES = PROJECT / "images"
COMMANDS = [
    "photo.png --save labels,mean,overlay,filtered,contours,table,geojson,svg,preview --level 0.4",
    "photo.png --markers markers.tif --save labels,mean,overlay,table,geojson",
    "mosaic.tif --mask mask.tif",
    "mosaic.tif --mask mask.tif --hs 4 --tiled --save labels,mean,overlay,table,geojson,preview",
    "mosaic.tif --tiled --regions 40 --criterion contrast",
    "satellite.tif --regions 60 --save labels,mean,overlay,table,geojson",
    "film.tif --axes TYX --hs 4 --save labels,mean,overlay,table,geojson",
    "film.tif --axes TYX --hs 4 --tiled --save labels,mean,overlay,table,geojson",
    "film.tif --axes ZYX --spacing 2,1,1 --tiled",
    "film.tif --axes TYX --model nuclei",
    "cells.tif --model nuclei --save labels,mean,overlay,table,geojson",
    "cells.tif --model nuclei --tiled --save labels,mean,overlay,table",
    "photo.png --colors 8 --save mean,svg,preview",
    "photo.png --level 0.5 --save cutout,rois",
    "scene/B4.tif --regions 30 --save polygons,geojson,table --smooth-outlines",
    "scene/B3.tif --tiled --save polygons,table",
    "coins.png --model particles --measures shape,intensity --save labels,table,rois",
    "stack.tif --model nuclei --measures shape,intensity",
    "plate/A1.tif --model nuclei --grow-bands GFP --save labels,cells,overlay,table,rois",
    "plate/A2.tif --model nuclei --grow 3um --exclude-border --save cells,table,report",
]
# These run in turn, and each ends in its output folder.
OTHER_COMMANDS = [
    "segment images/film.tif --model nuclei --track --save labels,overlay,table,tracks -o tracked",
    "measure tracked/film.labels.tif images/film.tif --track --measures shape -o measured",
    "batch images/plate --model nuclei --grow-bands GFP --save labels,cells,table,report -o plate",
    "batch images/scene --regions 20 --save labels,mean,overlay,table -o scene",
]
JOBS = {
    "100 photographs, one thread": "for p in photos: bmsseg.segment(p, workers=1)",
    "with a cut, the mean image and the table": (
        "for p in photos: s = bmsseg.segment(p, level=0.5); s.mean_image(); s.table()"
    ),
    "12 megapixels": "bmsseg.segment(large)",
    "12 megapixels, the command": "run('segment large.tif -q'.split())",
    "a volume": "bmsseg.segment(large[:1600, :1200, 1].reshape(48, 200, 200), channel_axis=None)",
    "nuclei, 4 megapixels": "bmsseg.segment(cells, model='nuclei').table()",
    "96 megapixels in tiles": "run('segment huge.tif --tiled -q'.split())",
}


def _sample(name: str) -> np.ndarray:
    return bmsseg.read_image(IMAGES / name).pixels


def _cases() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    photo, nuclei = _sample("photo.png"), _sample("nuclei.png")
    mosaic, rng = np.tile(_sample("coffee.png"), (3, 2, 1)), np.random.default_rng(0)
    mask = np.tri(*mosaic.shape[:2], 700, bool)
    markers = np.zeros(photo.shape[:2], int)
    markers[10, 10:60], markers[300, 200:260], markers[301, 230] = 5, 2, 9
    frames = np.stack([photo[at : at + 300] for at in (0, 70, 200)])
    film = bmsseg.Picture(pixels=frames, channel_axis=-1, time_axis=0)
    volume = mosaic[:1100, :1000, 1].reshape(110, 100, 100)
    for name in ("photo.png", "rocket.jpg", "coins.png", "tissue.png", "satellite.tif"):
        for options in ({}, {"hs": 20, "hr": 0.05}, {"hs": "auto", "hr": "auto", "level": 0.5}):
            yield name, bmsseg.read_image(IMAGES / name), options
    for options in (
        {"merge": False},
        {"n_superpixels": 300},
        {"n_superpixels": 300, "hs": 8},
        {"min_size": 100, "max_size": 900},
        {"adaptive": True},
        {"kernel": "gaussian", "n_regions": 9, "criterion": "contrast"},
        {"weights": rng.uniform(1, 3, markers.shape), "scales": rng.uniform(1, 2, markers.shape)},
        {"markers": markers},
    ):
        yield "photo.png", photo, options
    yield "a crop", photo[100:160, 180:260], {"exact": True}
    yield "forty bands", photo[:200, :300] @ rng.random((3, 40)), {"channel_axis": 2}
    yield "mosaic", mosaic, {"mask": mask, "n_regions": 30}
    yield "mosaic, 16 bits", mosaic * np.uint16(9), {"hs": 4, "level": 0.3, "bands": [3, 1]}
    yield "volume", volume, {"channel_axis": None, "hs": 2, "n_regions": 20}
    yield "volume", volume[:30], {"channel_axis": None, "spacing": (3, 1, 1)}
    yield "film", film, {"hs": 4}
    yield "film", film, {"level": 0.5, "mask": np.tri(300, 512, 300, bool)}
    yield "nuclei", nuclei, {"model": "nuclei"}
    yield "nuclei, many blocks", np.tile(nuclei, (7, 7)), {"model": "nuclei", "diameter": 20}
    yield "tissue", _sample("tissue.png"), {"model": "nuclei", "mask": np.tri(512, dtype=bool)}


def _later_steps() -> Iterator[tuple[str, bmsseg.Segmentation]]:
    well, film = (bmsseg.read_image(IMAGES / name) for name in ("plate/A3.tif", "film.tif"))
    nuclei, moving = (bmsseg.segment(image, model="nuclei") for image in (well, film))
    given = bmsseg.from_labels(3 * nuclei.labels, well)
    yield "particles", bmsseg.segment(_sample("coins.png"), model="particles")
    yield "given labels", given
    yield "a selection", given.select(given.table()["area"] > np.median(given.table()["area"]))
    yield "grown by a distance", given.grow("2um")
    yield "grown along a stain", nuclei.grow(bands="GFP")
    yield "tracks", moving.track()
    yield "tracks of given labels", bmsseg.from_labels(moving.labels, film).track().grow(3)


def _content(path: Path) -> Any:
    """A file's bytes, without the times that some files hold."""
    if path.suffix == ".gpkg":
        with closing(sqlite3.connect(path)) as database:
            return database.execute("SELECT * FROM regions").fetchall()
    if path.name == "summary.csv":
        return [row | {"seconds": ""} for row in csv.DictReader(path.read_text().splitlines())]
    return path.read_bytes()


def _digest(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = f"{value.dtype}{value.shape}".encode() + value.tobytes()
    return hashlib.sha256(value if isinstance(value, bytes) else repr(value).encode()).hexdigest()


def _arrays() -> Iterator[tuple[str, Any]]:
    for number, (name, image, options) in enumerate(_cases()):
        seg, case = bmsseg.segment(image, **options), f"{number} {name} {list(options)}"
        parts = {"labels": seg.labels, "clusters": seg.clusters, "mean": seg.mean_image()}
        parts |= {"overlay": seg.overlay(), "graph": seg.graph().toarray(), **seg.table()}
        parts |= {"settings": (seg.settings, seg.convergence, repr(seg), seg._repr_png_())}
        if "model" not in options:
            parts |= {"filtered": seg.filtered(), "contours": seg.contours()}
            parts["poster"] = seg.mean_image(colors=6)
        if name.endswith((".png", ".jpg")):
            parts["cutout"] = seg.cutout()
        if not options.keys() & {"level", "n_regions", "exact", "weights", "markers"}:
            parts["in tiles"] = bmsseg.segment_tiled(image, **options).compute()
        yield from ((f"{case}: {part}", value) for part, value in parts.items())
    for case, seg in _later_steps():
        parts = {"labels": seg.labels, "mean": seg.mean_image(), "overlay": seg.overlay()}
        parts |= seg.table(["shape", "intensity"])
        if "parent" in parts:
            parts |= {f"track {name}": column for name, column in seg.track_table().items()}
        yield from ((f"{case}: {part}", value) for part, value in parts.items())


def _files() -> Iterator[tuple[str, Any]]:
    from bmsseg.cli.commands import run

    mosaic, nuclei = np.tile(_sample("coffee.png"), (4, 4, 1)), _sample("nuclei.png")
    tifffile.imwrite("mosaic.tif", mosaic, tile=(256, 256))
    tifffile.imwrite("mask.tif", np.tri(*mosaic.shape[:2], 900, np.uint8))
    tifffile.imwrite("markers.tif", np.diag(np.arange(512) // 200 * 4).astype(np.uint8))
    tifffile.imwrite("cells.tif", np.tile(nuclei, (7, 7)))
    tifffile.imwrite("film.tif", np.stack([np.roll(nuclei, 30 * n, 0) for n in range(5)]))
    shutil.copytree(IMAGES, "images")  # so that both sides name their inputs alike
    lines = [
        f"segment {'' if Path(command.split()[0]).exists() else 'images/'}{command} -o {number}"
        for number, command in enumerate(COMMANDS)
    ]
    for line in lines + OTHER_COMMANDS:
        assert run([*line.split(), "-q"]) == 0, line
        files = Path(line.split()[-1]).glob("[!.]*")
        yield from ((f"{line}: {file.name}", _content(file)) for file in files)


def _cost(job: str) -> list[float]:
    """The least of some times, and the peak memory in MiB."""
    from bmsseg.cli.commands import run

    names = {"bmsseg": bmsseg, "run": run}
    for name in ("photos", "large", "cells"):
        if name in job.replace("large.tif", ""):
            names[name] = np.load(f"{name}.npy")
    times = []
    for _ in range(2 if "tiled" in job else 4):
        start = time.perf_counter()
        exec(job, dict(names))
        times.append(time.perf_counter() - start)
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return [min(times), int(peak) / 1024]


def _in(source: Path, folder: str, *arguments: str) -> Any:
    """Run this file with that source's package."""
    command = [sys.executable, __file__, "--", *arguments]
    environment = os.environ | {"PYTHONPATH": str(source.resolve())}
    return json.loads(
        subprocess.check_output(command, cwd=folder, env=environment).splitlines()[-1]
    )


def compare_results(other: Path) -> bool:
    with tempfile.TemporaryDirectory() as here, tempfile.TemporaryDirectory() as there:
        ours, theirs = _in(PROJECT, here), _in(other, there)
    different = sorted({name for name, _ in ours.items() ^ theirs.items()})
    print(*different, f"{len(different)} of {len(ours)} arrays and files differ", sep="\n")
    return not different


def compare_cost(other: Path) -> None:
    from benchmarks import bsds
    from benchmarks.measure import mosaic, print_table

    def row(name: str) -> list[str]:
        turns = [[_in(source, folder, JOBS[name]) for source in (PROJECT, other)] for _ in range(3)]
        (seconds, peak), (their_seconds, their_peak) = np.min(turns, 0)
        ratios = f"{seconds / their_seconds:.2f}×", f"{peak / their_peak:.2f}×"
        return [name, f"{seconds:.2f}", ratios[0], f"{peak:.0f}", ratios[1]]

    with tempfile.TemporaryDirectory() as folder:
        photos = [mosaic(321, 481 * len(bsds.photographs()))]
        np.save(Path(folder, "photos.npy"), np.hsplit(photos[0], len(bsds.photographs())))
        np.save(Path(folder, "large.npy"), mosaic(3000, 4000))
        np.save(Path(folder, "cells.npy"), np.tile(_sample("nuclei.png"), (8, 8))[:2000, :2000])
        for name, shape in {"large": (3000, 4000), "huge": (8000, 12000)}.items():
            tifffile.imwrite(Path(folder, f"{name}.tif"), mosaic(*shape), tile=(512, 512))
        print_table(["Job", "s", "Against the other", "Peak MiB", "Likewise"], map(row, JOBS))


def main() -> None:
    if sys.argv[1:2] == ["--"]:  # one side of the comparison
        warnings.simplefilter("ignore")
        job = sys.argv[2:]
        results = chain(_arrays(), _files())
        print(json.dumps(_cost(*job) if job else {k: _digest(v) for k, v in results}))
        return
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cost", action="store_true")
    asked = parser.parse_args()
    if asked.cost:
        compare_cost(asked.folder)
    elif not compare_results(asked.folder):
        sys.exit(1)


if __name__ == "__main__":
    main()
