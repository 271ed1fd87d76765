"""Drawn cells in two stains, with their true outlines and intensities."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

KINDS = {
    "apart": {"cover": 0.9},
    "touching": {},
    "alike, with dim seams": {"spread": 0.0, "seam": 0.5},
    "alike, without seams": {"spread": 0.0},
    "textured": {"texture": 0.3},
    "noisy": {"noise": 150},
    "unevenly lit": {"slope": 500},
    "dark nuclei": {"in_nuclei": 0.0},
    "bright nuclei": {"in_nuclei": 10.0},
    "a third unstained": {"unstained": 0.33},
    "confluent": {"cover": 4.0, "count": 60, "seam": 0.3},
    "membranes": {"membranes": True},
    "confluent membranes": {"membranes": True, "cover": 4.0, "count": 60},
}


class Cells(NamedTuple):
    image: np.ndarray  # rows × columns × (nuclear stain, cell stain)
    nuclei: np.ndarray
    cells: np.ndarray  # an unstained cell is only its nucleus
    levels: np.ndarray  # of the cell stain, by label, with the background's first


def drawn_cells(
    seed,
    side=420,
    count=30,
    cover=1.6,
    spread=0.45,
    seam=0.0,
    texture=0.0,
    noise=25,
    slope=0,
    in_nuclei=1.0,
    unstained=0.0,
    membranes=False,
):
    """Lobed cells with their nuclei off centre. Where two overlap, the nearer in shape wins."""
    rng = np.random.default_rng(seed)
    centres = []
    for point in rng.uniform(22, side - 22, (3000, 2)):
        if len(centres) < count and all(np.hypot(*(point - c)) > 42 for c in centres):
            centres.append(point)
    y, x = np.mgrid[:side, :side]
    depths, nuclei = [np.full((side, side), cover)], np.zeros((side, side), np.int32)
    for number, (cy, cx) in enumerate(centres, 1):
        turned = ((x - cx) + 1j * (y - cy)) * np.exp(1j * rng.uniform(0, np.pi))
        lobes = 1 + 0.12 * np.cos(3 * np.angle(turned) + rng.uniform(0, 6))
        long, short = rng.uniform(19, 27), rng.uniform(16, 20)
        depths.append(np.hypot(turned.real / long, turned.imag / short) / lobes)
        inner = turned - rng.uniform(-4, 4)
        nuclei[np.hypot(inner.real / rng.uniform(9, 11), inner.imag / 8) < 1] = number
    cells = np.where(nuclei > 0, nuclei, np.argmin(depths, 0)).astype(np.int32)
    levels = np.append(0, 700 * np.exp(spread * rng.uniform(-1.5, 1.5, len(centres))))
    levels[1:][rng.random(len(centres)) < unstained] = 0
    rims = ndimage.maximum_filter(cells, 3) != ndimage.minimum_filter(cells, 3)
    stain = levels[cells] * (1 - seam * rims)
    if membranes:
        stain = levels[cells] * np.where(rims, 1.5, 0.1)
    stain[ndimage.binary_dilation(nuclei > 0)] *= in_nuclei  # a little beyond their labels
    grain = ndimage.gaussian_filter(rng.normal(size=cells.shape), 2)
    stain = stain * np.exp(texture * grain / grain.std())
    bands = [ndimage.gaussian_filter(band, 1.0) for band in (1500.0 * (nuclei > 0), stain)]
    image = np.dstack(bands) + 400 + (slope * x / side)[..., None]
    image += rng.normal(0, noise, image.shape)
    cells = np.where(levels[cells] > 0, cells, nuclei)
    return Cells(image.clip(0).round().astype(np.uint16), nuclei, cells, levels + 400)


def mean_iou(found, truth):
    """Of the cells that have the same number in both."""
    count = truth.max() + 1
    both = np.bincount(truth[found == truth], minlength=count)
    either = np.bincount(truth.ravel()) + np.bincount(found.ravel(), minlength=count) - both
    return float((both / np.maximum(either, 1))[1:].mean())
