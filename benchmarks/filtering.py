"""The filter against OpenCV's, and posters against Pillow's: `python -m benchmarks.filtering`."""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np
from PIL import Image
from skimage.color import rgb2lab
from skimage.measure import label
from skimage.metrics import peak_signal_noise_ratio
from sklearn.cluster import KMeans

import bmsseg
from benchmarks import bsds
from benchmarks.measure import print_table, race

Filter = Callable[[np.ndarray], np.ndarray]


def flicker(smooth: Filter, image: np.ndarray) -> float:
    """The share of pixels in which a band changes by over 10 when the image moves by 3 pixels."""
    moved = smooth(np.ascontiguousarray(image[3:, 3:]))
    return float(np.mean(np.abs(smooth(image)[3:, 3:].astype(int) - moved).max(-1) > 10))


def denoising(smooth: Filter, image: np.ndarray) -> float:
    """PSNR in dB, after noise of σ = 10."""
    noisy = image + np.random.default_rng(0).normal(0, 10, image.shape)
    return peak_signal_noise_ratio(image, smooth(noisy.round().clip(0, 255).astype(np.uint8)))


def palette_error(seg: bmsseg.Segmentation, count: int) -> float:
    """A poster's root mean square ΔE from its regions' colours, over that of the best k-means."""
    _, firsts, areas = np.unique(seg.labels, return_index=True, return_counts=True)
    regions, poster = (
        rgb2lab(seg.mean_image(colors=n).reshape(-1, 3)[firsts]) for n in (None, count)
    )
    best = KMeans(count, n_init=10, random_state=0).fit(regions, sample_weight=areas)
    return float(np.sqrt(areas @ np.square(poster - regions).sum(1) / best.inertia_))


def filters(photos: list[np.ndarray]) -> None:
    cv2.setNumThreads(1)
    ours = partial(bmsseg.smooth, workers=1)
    entrants = {
        "`pyrMeanShiftFiltering(img, 8, 25)`": lambda im: cv2.pyrMeanShiftFiltering(im, 8, 25),
        "`smooth`": ours,
        "`max_iter=1`": partial(ours, max_iter=1),
        "`max_iter=8`": partial(ours, max_iter=8),
    }
    times = race(entrants, photos)
    rows = (
        [
            name,
            f"{times[name] * 1e3:.1f}",
            f"{next(iter(times.values())) / times[name]:.1f}×",
            f"{np.mean([flicker(smooth, photo) for photo in photos]):.1%}",
            f"{np.mean([denoising(smooth, photo) for photo in photos]):.2f}",
        ]
        for name, smooth in entrants.items()
    )
    print_table(["", "ms", "Times as fast", "Flicker", "PSNR after noise, dB"], rows)


def posters(photos: list[np.ndarray]) -> None:
    def measures(photo: np.ndarray, poster: np.ndarray) -> tuple[float, int]:
        pieces = label(poster.astype(int) @ [65536, 256, 1], background=-1, connectivity=1).max()
        return peak_signal_noise_ratio(photo, poster), pieces

    ways = {
        "`mean_image()`": lambda photo: bmsseg.segment(photo).mean_image(),
        "`mean_image(colors=8)`": lambda photo: bmsseg.segment(photo).mean_image(colors=8),
        "Pillow's `quantize(8)`": lambda im: np.array(Image.fromarray(im).quantize(8).convert()),
    }
    means = {name: np.mean([measures(p, way(p)) for p in photos], 0) for name, way in ways.items()}
    rows = ([name, f"{psnr:.2f}", f"{pieces:,.0f}"] for name, (psnr, pieces) in means.items())
    print_table(["Mean", "PSNR, dB", "Pieces of one colour"], rows)
    results = [bmsseg.segment(photo) for photo in photos]
    errors = {n: [palette_error(seg, n) for seg in results] for n in (3, 8, 16)}
    rows = ([n, f"{np.mean(each):.3f}", f"{max(each):.3f}"] for n, each in errors.items())
    print_table(["Colours", "ΔE against k-means', mean", "Worst"], rows)


if __name__ == "__main__":
    filters(bsds.photographs())
    posters(bsds.photographs())
