"""The whole `segment` call against its peers, on one thread: `python -m benchmarks.speed`."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import cv2
import numpy as np
from skimage.segmentation import felzenszwalb, slic

import bmsseg
from benchmarks import bsds
from benchmarks.measure import print_table, race, seconds
from bmsseg.base.options import KERNEL_NAMES

segment = partial(bmsseg.segment, workers=1)
OPENCV, SLIC = "`pyrMeanShiftFiltering(img, 8, 25)`", "`slic(img, 600)`"
FELZENSZWALB = "`felzenszwalb(img, 100, 0.8, 20)`"


def _peers() -> dict[str, Callable[[np.ndarray], Any]]:
    cv2.setNumThreads(1)
    peers = {
        OPENCV: lambda image: cv2.pyrMeanShiftFiltering(image, 8, 25),
        SLIC: lambda image: slic(image, 600),
        FELZENSZWALB: lambda image: felzenszwalb(image, 100, 0.8, 20),
    }
    if find_spec("fast_slic"):
        from fast_slic.avx2 import SlicAvx2

        peers["fast-slic, 600"] = lambda image: SlicAvx2(600, num_threads=1).iterate(image)
    return peers


def against_peers(photos: list[np.ndarray]) -> None:
    peers = _peers()
    ours = {
        "`segment`": segment,
        "with the learned tree and a cut": partial(segment, level=0.5),
        "with the deep tree and a cut": partial(segment, level=0.5, criterion="deep"),
        "with the contrast tree and a cut": partial(segment, level=0.5, criterion="contrast"),
        "`exact=True`": partial(segment, exact=True),
    }
    times = race(ours | peers, photos)
    rows = [
        [name, f"{times[name] * 1e3:.1f}", *(f"{times[p] / times[name]:.2f}×" for p in peers)]
        for name in ours
    ]
    rows.append(["the peer's own ms", "", *(f"{times[peer] * 1e3:.1f}" for peer in peers)])
    print_table(["Times as fast as", "ms", *peers], rows)


def against_fast_slic(photos: list[np.ndarray]) -> None:
    """It is asked for as many superpixels as `merge=False` gives on each photograph."""
    from fast_slic.avx2 import SlicAvx2

    counted = [(photo, segment(photo, merge=False).n_regions) for photo in photos]
    entrants = {
        "ours": lambda pair: segment(pair[0], merge=False),
        "peer": lambda pair: SlicAvx2(pair[1], num_threads=1).iterate(pair[0]),
    }
    ours, peer = race(entrants, counted, 3).values()
    row = [f"{ours * 1e3:.1f}", f"{peer * 1e3:.1f}", f"{peer / ours:.2f}×"]
    print_table(["`merge=False`, ms", "fast-slic, ms", "Times as fast"], [row])


def on_two_threads(photos: list[np.ndarray]) -> None:
    rows = []
    for name, options in {
        "`segment`": {},
        "with the learned tree and a cut": {"level": 0.5},
    }.items():
        entrants = {str(n): partial(segment, workers=n, **options) for n in (1, 2)}
        one, two = race(entrants, photos, 3).values()
        rows.append([name, f"{one / two:.2f}×"])
    print_table(["On one photograph", "Two threads against one"], rows)


def against_the_default(photos: list[np.ndarray]) -> None:
    variants = {f"`kernel={name!r}`": partial(segment, kernel=name) for name in KERNEL_NAMES}
    variants |= {
        "`hs=32`": partial(segment, hs=32),
        "`adaptive=True`": partial(segment, adaptive=True),
    }
    with warnings.catch_warnings(action="ignore", category=bmsseg.BmssegWarning):
        times = race(variants, photos)
    default = next(iter(times.values()))
    print_table(
        ["Option", "Time"], ([name, f"{time / default:.2f}×"] for name, time in times.items())
    )


def scientific_data(photos: list[np.ndarray]) -> None:
    rng = np.random.default_rng(0)
    # As in a multispectral sensor, bands overlap, and each has noise of its own.
    mixing = rng.dirichlet(np.full(3, 0.5), 8).T
    noisy = (photo @ mixing + rng.normal(0, 2, (*photo.shape[:2], 8)) for photo in photos)
    rasters = [raster.clip(0, 255).astype(np.uint8) for raster in noisy]
    by_bands = partial(segment, color_space="bands")
    bands = race({"3": lambda raster: by_bands(raster[..., :3]), "8": by_bands}, rasters)

    volume = _cells(256, rng)
    entrants = {
        "ours": partial(segment, channel_axis=None),
        "slic": lambda data: slic(data, data.size // 16**3, compactness=0.1, channel_axis=None),
    }
    segment(volume, channel_axis=None)  # compiles
    cubes = {name: seconds(partial(work, volume), 1) for name, work in entrants.items()}
    rows = [
        ["Eight bands against three", f"{bands['8'] / bands['3']:.2f}× the time"],
        [
            "A 256³ volume against `slic`, with 16³ supervoxels",
            f"{cubes['slic'] / cubes['ours']:.1f}× as fast ({cubes['ours']:.1f} s)",
        ],
    ]
    print_table(["Measure", "Result"], rows)


def _cells(side: int, rng: np.random.Generator) -> np.ndarray:
    """Balls of different brightness on a dark ground, with noise."""
    volume = np.full((side,) * 3, 30, np.float32)
    ball = np.linalg.norm(np.mgrid[-16:16, -16:16, -16:16], axis=0)
    for z, y, x in rng.integers(side - 32, size=(400, 3)):
        volume[z : z + 32, y : y + 32, x : x + 32][ball < rng.uniform(8, 16)] = rng.uniform(80, 230)
    return (volume + rng.normal(0, 6, volume.shape)).clip(0, 255).astype(np.uint8)


def main() -> None:
    photos = bsds.photographs()
    against_peers(photos)
    if find_spec("fast_slic"):
        against_fast_slic(photos)
    on_two_threads(photos)
    against_the_default(photos[::5])
    scientific_data(photos[::5])


if __name__ == "__main__":
    main()
