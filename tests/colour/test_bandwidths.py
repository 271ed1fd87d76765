"""Automatic bandwidths, judged by the regions that they give."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image
from sklearn.metrics import adjusted_rand_score

import bmsseg
from bmsseg import suggest_bandwidths
from tests.pictures import noisy, sample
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
@pytest.mark.parametrize("adaptive", [False, True])
def test_the_reported_values_repeat_the_run(image, adaptive):
    automatic = bmsseg.segment(image, hs="auto", hr="auto", adaptive=adaptive)
    hs, hr = suggest_bandwidths(image, adaptive=adaptive)
    assert (hs, hr) == (automatic.settings["hs"], automatic.settings["hr"])
    repeated = bmsseg.segment(
        image, hs=float(f"{hs:.2g}"), hr=float(f"{hr:.2g}"), adaptive=adaptive
    )
    assert np.array_equal(repeated.labels, automatic.labels)


def test_the_filter_takes_the_fixed_radius():
    expected = bmsseg.smooth(NOISY, hr=suggest_bandwidths(NOISY)[1])
    np.testing.assert_array_equal(bmsseg.smooth(NOISY, hr="auto"), expected)
    np.testing.assert_array_equal(bmsseg.segment(NOISY, hr="auto").filtered(), expected)


def test_hr_rises_with_noise_and_falls_with_contrast():
    photo = bmsseg.read_image(Path(__file__).parents[2] / "images" / "photo.png").pixels
    grainy = (photo + np.random.default_rng(0).normal(0, 25, photo.shape)).clip(0, 255)
    assert suggest_bandwidths(photo) == (8, 0.1)
    assert suggest_bandwidths(grainy)[1] > 0.15
    assert suggest_bandwidths(100 + photo // 8)[1] < 0.04


def test_a_smooth_shade_is_not_a_faint_edge():
    assert suggest_bandwidths(np.tile(np.linspace(0.2, 0.8, 300), (100, 1))) == (8, 0.1)


def test_hs_grows_with_size_and_is_in_units_of_spacing():
    images = [np.zeros((side, side), np.uint8) for side in (64, 512, 2048)]
    assert [suggest_bandwidths(image)[0] for image in images] == [8, 8, 32]
    scanned = bmsseg.Picture(pixels=images[2], spacing=(2, 2), unit="um")
    settings = bmsseg.segment(scanned, hs="auto").settings
    assert (settings["hs"], settings["min_size"]) == (16, 20)  # more pixels show more things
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


@pytest.fixture(scope="module")
def enlarged():
    """A photograph 512 pixels across, and a grainy one of it four times as wide."""
    small = sample("photo.png")[:300]
    return small, noisy(np.array(Image.fromarray(small).resize((2048, 1200), Image.BICUBIC)), 4)


def test_a_large_photograph_gets_the_regions_of_a_small_copy(enlarged):
    small, large = (bmsseg.segment(image, hs="auto", hr="auto") for image in enlarged)
    assert large.n_regions == pytest.approx(small.n_regions, rel=0.2)
    assert (large.settings["hs"], large.settings["min_size"]) == (32, 320)
    np.testing.assert_array_equal(
        bmsseg.segment(enlarged[1], **large.settings).labels, large.labels
    )


@pytest.mark.parametrize(
    ("given", "size"),
    [
        ({"min_size": 20}, 20),
        ({"max_size": 600}, 200),
        ({"hs": 8}, 20),
        ({"hs": 8, "min_size": "auto"}, 320),
    ],
)
def test_given_sizes_are_obeyed(given, size):
    image = np.zeros((700, 2048), np.uint8)
    assert bmsseg.segment(image, **{"hs": "auto"} | given).settings["min_size"] == size


def test_the_summary_says_what_to_try_and_what_was_chosen(bmsseg, enlarged):
    np.save("a.npy", enlarged[1])
    many, hint = bmsseg("segment a.npy --hr 0.06 --save labels").out.splitlines()
    assert re.match(r"\d,\d+ regions", many) and "--hs auto" in hint and "--level 0.5" in hint
    (chosen,) = bmsseg("segment a.npy --hs auto --save labels").out.splitlines()
    assert "(hs 32, min-size 320," in chosen
    assert len(bmsseg("segment a.npy --no-merge --save labels").out.splitlines()) == 1
