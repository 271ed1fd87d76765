"""A sharp, faint outline stays, and noise makes none."""

import numpy as np
import pytest

import bmsseg
from tests.pictures import noisy

Y, X = np.indices((256, 256))
SHAPES = {"disc": np.hypot(Y - 125, X - 131) < 60, "half": X + 0.3 * Y > 150}


def overlap(labels, shape):
    found = labels == np.bincount(labels[shape]).argmax()
    return (found & shape).sum() / (found | shape).sum()


@pytest.mark.parametrize("noise", [0, 2])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("colour", [(210, 217, 211), (212, 208, 207)], ids=["hue", "shade"])
def test_an_edge_of_under_half_of_hr_stays_between_large_areas(colour, shape, noise):
    image = noisy(np.where(SHAPES[shape][..., None], colour, (221, 217, 216)), noise)
    seg = bmsseg.segment(image)
    assert seg.n_regions == 2 and overlap(seg.labels, SHAPES[shape]) > 0.95


@pytest.mark.parametrize("zoom", [1, 8], ids=["small", "by a shrunken copy"])
def test_automatic_radii_keep_a_fainter_edge_beside_strong_ones(zoom):
    image = np.where(SHAPES["disc"], 223, 219).astype(np.uint8)
    image[10:40, 20:120], image[220:, 30:200] = 20, 130
    image, disc = (each.repeat(zoom, 0).repeat(zoom, 1) for each in (image, SHAPES["disc"]))
    adaptive, fixed = (
        bmsseg.segment(image, hs="auto", hr="auto", **more) for more in ({}, {"adaptive": False})
    )
    assert overlap(adaptive.labels, disc) > 0.95 > overlap(fixed.labels, disc)


@pytest.mark.parametrize("hr", [0.1, "auto"])
@pytest.mark.parametrize("hs", [4, 8, 16])
@pytest.mark.parametrize(
    ("shape", "noise"), [((400, 400), 3), ((400, 400), 12), ((400, 400, 3), 6), ((40, 64, 64), 8)]
)
def test_noise_on_a_flat_ground_is_one_region(shape, noise, hs, hr):
    axis = None if shape[-1] == 64 else -1
    image = noisy(np.full(shape, 128), noise)
    assert bmsseg.segment(image, hs=hs, hr=hr, channel_axis=axis).n_regions == 1


@pytest.mark.filterwarnings("error::bmsseg.BmssegWarning")
def test_what_is_found_gets_no_warning_that_nothing_can_be():
    assert bmsseg.segment(np.where(SHAPES["disc"], 215, 240).astype(np.uint8)).n_regions == 2
