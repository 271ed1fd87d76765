"""JPEG's colour fringes are no regions, and thin things of the same lightness still are."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw
from skimage.color import lab2rgb

import bmsseg


def shapes(seed):
    """Four of them on a ground, in any colours."""
    rng = np.random.default_rng(seed)
    ground, *inks = map(tuple, rng.integers(256, size=(5, 3)).tolist())
    draw = ImageDraw.Draw(image := Image.new("RGB", (256, 256), ground))
    for corners, ink, place in zip((3, 4, 5, 60), inks, np.ndindex(2, 2), strict=True):
        x, y = (128 * np.array(place) + rng.integers(56, 72, 2)).tolist()
        draw.regular_polygon((x, y, int(rng.integers(30, 50))), corners, 15 * seed % 90, ink)
    return image


def test_few_regions_come_from_a_jpeg_of_quality_70():
    more = []
    for image in map(shapes, range(100, 140)):
        image.save(file := io.BytesIO(), "JPEG", quality=70)
        saved, drawn = (bmsseg.segment(np.array(each)) for each in (Image.open(file), image))
        more.append(saved.n_regions - drawn.n_regions)
    assert np.clip(more, 0, None).sum() <= 2 and min(more) >= -1


@pytest.mark.parametrize("start", [60, 100], ids=["from the edge", "far from it"])
def test_a_line_that_differs_only_in_colour_stays(start):
    lab = np.full((80, 240, 3), (60.0, 0, 0))
    lab[:, :60], lab[39:42, start:230] = (50, 70, 50), (60, -12, -12)
    labels = bmsseg.segment((255 * lab2rgb(lab)).round().astype(np.uint8)).labels
    assert labels.max() == 3 and labels[40, 110] == labels[40, 220] != labels[10, 150]
