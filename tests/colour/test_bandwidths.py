"""Automatic bandwidths, judged by the regions that they give."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from sklearn.metrics import adjusted_rand_score

import bmsseg
from bmsseg import suggest_bandwidths
from tests.piecewise import piecewise

NOISY, _ = piecewise(160, 0.4, 0.3, colour=False, seed=1)
FAINT, _ = piecewise(160, 0.05, 0.1, colour=False, seed=2)


def agreement(image, truth, **options):
    labels = bmsseg.segment(image, hs="auto", hr="auto", **options).labels
    return adjusted_rand_score(truth.ravel(), labels.ravel())


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("noise", [0, 0.2])
@pytest.mark.parametrize("contrast", [0.05, 0.8])
def test_finds_known_regions(contrast, noise, colour):
    assert agreement(*piecewise(192, contrast, noise, colour=colour, seed=3)) > 0.95


def test_finds_known_regions_on_average_under_the_heaviest_noise():
    # Neighbours that differ in blue alone can merge here, so single images may fall short.
    cases = enumerate(product([0.05, 0.2, 0.4, 0.8], [False, True], [128, 192]))
    images = [piecewise(n, step, 1 / 3, colour=rgb, seed=seed) for seed, (step, rgb, n) in cases]
    assert np.mean([agreement(*image) for image in images]) > 0.9


@pytest.mark.parametrize(("shape", "axis"), [((64, 64, 12), -1), ((20, 64, 40), None)])
def test_finds_noisy_halves_in_many_bands_and_in_a_volume(shape, axis):
    image = np.random.default_rng(0).normal(1000, 100, shape)
    truth = np.zeros(shape[:2] if axis else shape, int)
    truth[:, 25:] = 1
    image[:, 25:] += 300
    assert agreement(image, truth, channel_axis=axis) > 0.95


@pytest.mark.parametrize("image", [NOISY, FAINT])
def test_the_reported_values_repeat_the_run(image):
    automatic = bmsseg.segment(image, hs="auto", hr="auto")
    hs, hr = suggest_bandwidths(image)
    assert (hs, hr) == (automatic.settings["hs"], automatic.settings["hr"])
    repeated = bmsseg.segment(image, hs=float(f"{hs:.2g}"), hr=float(f"{hr:.2g}"))
    assert np.array_equal(repeated.labels, automatic.labels)


def test_hr_rises_with_noise_and_falls_with_contrast():
    photo = bmsseg.read_image(Path(__file__).parents[2] / "images" / "photo.png").pixels
    grainy = (photo + np.random.default_rng(0).normal(0, 25, photo.shape)).clip(0, 255)
    assert suggest_bandwidths(photo) == (8, 0.1)
    assert suggest_bandwidths(grainy)[1] > 0.15
    assert suggest_bandwidths(100 + photo // 8)[1] < 0.04


def test_a_smooth_shade_is_not_a_faint_edge():
    assert suggest_bandwidths(np.tile(np.linspace(0.2, 0.8, 300), (100, 1))) == (8, 0.1)


def test_hs_grows_with_size_and_is_in_units_of_spacing():
    radii = [suggest_bandwidths(np.zeros((side, side), np.uint8))[0] for side in (64, 512, 2048)]
    assert radii == [8, 8, 16]
    assert suggest_bandwidths(NOISY, spacing=(0.25, 0.25)) == (2, suggest_bandwidths(NOISY)[1])


@pytest.mark.parametrize("image", [NOISY, FAINT])
def test_one_picture_in_any_form_gets_the_same(image):
    forms = [image / 255, image * np.uint16(257), np.dstack([image] * 3), np.asfortranarray(image)]
    assert {suggest_bandwidths(form) for form in forms} == {suggest_bandwidths(image)}


def test_a_small_patch_in_a_large_mask_is_measured_alone():
    image = np.random.default_rng(0).integers(0, 256, (1700, 300), np.uint8)
    mask = np.zeros(image.shape, bool)
    image[1500:1660, 100:260], mask[1500:1660, 100:260] = FAINT, True
    suggested = suggest_bandwidths(image, mask=mask, workers=2)
    assert suggested == suggest_bandwidths(image * mask, mask=mask, workers=1)
    assert suggested[1] == pytest.approx(suggest_bandwidths(FAINT)[1], rel=0.2)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    arrays(
        np.float32,
        array_shapes(min_dims=2, max_dims=3, max_side=14),
        elements=st.sampled_from([np.nan, np.inf, 0, 0.5, 1, -(2.0**100)]),
    )
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_image_gets_usable_radii(image):
    hs, hr = suggest_bandwidths(image, channel_axis=None)
    assert hs == 8
    assert 0.01 <= hr <= 1
