"""Small pictures with known regions, and checks that every label map must pass."""

from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.measure import label

import bmsseg

IMAGES = Path(__file__).resolve().parents[1] / "images"
COLOURS = np.array([[200, 40, 40], [40, 160, 60], [50, 70, 210], [235, 225, 120]])


def sample(name):
    return bmsseg.read_image(IMAGES / name).pixels


def noisy(values, noise=0.0, seed=0):
    values = values + np.random.default_rng(seed).normal(0, noise, np.shape(values))
    return values.round().clip(0, 255).astype(np.uint8)


def quadrants(rows=40, columns=52, noise=2.0, seed=0):
    """An RGB picture, and its labels."""
    y, x = np.mgrid[:rows, :columns]
    truth = 2 * (y >= rows // 2 - 1) + (x >= columns // 2 + 1)
    return noisy(COLOURS[truth], noise, seed), truth + 1


def halves(low, high, dtype, shape=(32, 40)):
    image = np.full(shape, low, dtype)
    image[:, shape[1] // 2 :] = high
    return image


def areas(labels):
    return np.bincount(labels.ravel())[1:]


def assert_well_formed(result, mask=None):
    """scikit-image numbers face-connected pieces 1..N in raster order, as labels must be."""
    labels = result.labels
    assert labels.dtype == np.int32
    np.testing.assert_array_equal(labels, label(labels, connectivity=1))
    assert labels.max() == result.n_regions
    np.testing.assert_array_equal(labels > 0, True if mask is None else mask)


def assert_none_too_small(labels, min_size):
    """Only a whole island of the mask may be smaller."""
    islands, _ = ndimage.label(labels > 0)
    used = labels > 0
    size, island_size = areas(labels)[labels[used] - 1], areas(islands)[islands[used] - 1]
    assert ((size >= min_size) | (size == island_size)).all()


def nests(fine, coarse):
    return len(np.unique(fine.astype(np.int64) << 32 | coarse)) == len(np.unique(fine))
