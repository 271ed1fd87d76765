"""Noisy piecewise-constant images whose regions are known."""

import numpy as np
from skimage.measure import label

_CELLS, _DISCS = 12, 6
_MOST_GREY_LEVELS = 4


def piecewise(size, contrast, noise, *, colour, seed):
    """A uint8 image of Voronoi cells and discs, and its true labels.

    Grey has up to four levels, `contrast` apart. In colour each channel takes one of two such
    levels, so that some neighbours differ in one channel only. Each channel gets Gaussian noise
    whose standard deviation is `noise` times the contrast, and is then clipped.
    """
    rng = np.random.default_rng(seed)
    y, x = (axis.astype(np.float32) / size for axis in np.ogrid[:size, :size])
    shapes, nearest = np.zeros((size, size), np.uint8), np.full((size, size), np.inf, np.float32)
    for index, (row, column) in enumerate(rng.random((_CELLS + _DISCS, 2), np.float32)):
        distance = (y - row) ** 2 + (x - column) ** 2
        shapes[distance < (nearest if index < _CELLS else rng.uniform(0.05, 0.12) ** 2)] = index
        np.minimum(nearest, distance, out=nearest)

    levels = 2 if colour else min(int(0.9 / contrast) + 1, _MOST_GREY_LEVELS)
    bands = 3 if colour else 1
    codes = rng.permutation(np.resize(rng.permutation(levels**bands), _CELLS + _DISCS))
    steps = np.stack(np.unravel_index(codes, (levels,) * bands), 1)
    darkest = rng.uniform(0.05, 0.95 - (levels - 1) * contrast, bands)
    image = (darkest + contrast * steps).astype(np.float32)[shapes]
    image += noise * contrast * rng.standard_normal(image.shape, np.float32)
    pixels = np.rint(255 * image.clip(0, 1)).astype(np.uint8)
    return pixels if colour else pixels[..., 0], label(codes[shapes] + 1, connectivity=1)
