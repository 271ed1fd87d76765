"""Cut-outs, on composites whose true alpha is known."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

from bmsseg import BmssegWarning, Picture, segment
from tests.commands import opened, segmented
from tests.pictures import COLOURS, noisy, sample

SIDE = 160
WHITE, BLACK = [255] * 3, [0] * 3


def flower(blur=0.0):
    y, x = (np.mgrid[: 4 * SIDE, : 4 * SIDE] + 0.5) / (4 * SIDE) - 0.5
    inside = np.hypot(y, x) < 0.28 + 0.06 * np.cos(5 * np.arctan2(y, x))
    return ndimage.gaussian_filter(inside.reshape(SIDE, 4, SIDE, 4).mean((1, 3)), blur)


def over(subject, alpha, background):
    return alpha[..., None] * subject + (1 - alpha[..., None]) * np.array(background)


def errors(rgba, subject, alpha):
    """Along the edge: the mean error of alpha, and of the colours over another background."""
    edge, found = (alpha > 0.02) & (alpha < 0.98), rgba[..., 3] / 255
    pasted, true = over(rgba[..., :3], found, [255, 0, 255]), over(subject, alpha, [255, 0, 255])
    assert np.abs(found - alpha)[~ndimage.binary_dilation(edge, iterations=3)].max() < 0.03
    return np.abs(found - alpha)[edge].mean(), np.abs(pasted - true)[edge].mean()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.permutations([*COLOURS.tolist(), WHITE, BLACK]), st.floats(0, 2.5), st.floats(0, 3))
def test_edges_are_soft_and_have_no_fringe(colours, blur, noise):
    subject, background, alpha = np.array(colours[0]), colours[1], flower(blur)
    rgba = segment(noisy(over(subject, alpha, background), noise), n_regions=2).cutout()
    alpha_error, colour_error = errors(rgba, subject, alpha)
    assert alpha_error < 0.025 and colour_error < 5  # a hard edge has 0.2 and 30


def test_a_textured_subject_between_markers():
    subject, alpha, markers = (
        sample("coffee.png")[220:380, 420:580],
        flower(1),
        np.zeros((SIDE, SIDE)),
    )
    markers[2, 2:-2], markers[50:110, 80], markers[80, 50:110] = 9, 4, 4
    image = noisy(over(subject, alpha, [0, 90, 220]))
    rgba = segment(image, markers=markers).cutout()
    alpha_error, colour_error = errors(rgba, subject, alpha)
    assert alpha_error < 0.05 and colour_error < 8
    np.testing.assert_array_equal(rgba[alpha > 0.9999, :3][::50], image[alpha > 0.9999][::50])


def test_the_background_holds_the_border_even_where_the_subject_is_larger():
    subject = np.pad(np.ones((50, 50), bool), [(10, 0), (4, 4)])
    rgba = segment(np.where(subject, 40, 220).astype("u1"), n_regions=2).cutout()
    np.testing.assert_array_equal(rgba[..., 3], subject * np.uint8(255), strict=True)
    assert (rgba[subject, :3] == 40).all()


def test_a_thin_part_keeps_its_colour():
    alpha = np.zeros((80, 80))
    alpha[20:60, 10:40], alpha[39:41, 40:75] = 1, 1
    rgba = segment(noisy(over(COLOURS[0], alpha, WHITE)), n_regions=2).cutout()
    np.testing.assert_array_equal(
        rgba[39:41, 40:75], np.broadcast_to([*COLOURS[0], 255], (2, 35, 4))
    )


def test_a_model_keeps_its_objects_and_a_mask_hides():
    image = sample("nuclei.png")
    mask = np.tri(*image.shape[:2], 100, bool)
    seg = segment(image, model="nuclei", mask=mask)
    alpha = seg.cutout()[..., 3]
    assert np.mean((alpha > 127) == (seg.labels > 0)) > 0.98 and not alpha[~mask].any()


def test_a_picture_that_is_transparent_already_keeps_its_soft_edge(bmsseg):
    alpha = flower(1)
    given = noisy(np.dstack([np.broadcast_to(COLOURS[2], (SIDE, SIDE, 3)), 255 * alpha]))
    Image.fromarray(given).save("a.png")
    for rgba in (
        opened(segmented(bmsseg, "a.png --save cutout").files["cutout"]),
        segment(given).cutout(),
    ):
        assert max(errors(rgba, COLOURS[2], alpha)) < 1


def test_without_a_cut_one_is_chosen_and_named(bmsseg):
    alpha = np.hstack([flower(0.7)] * 3)
    shaded = 230 - 40 * np.linspace(0, 1, 3 * SIDE)[:, None] * np.ones(3)
    Image.fromarray(noisy(over(COLOURS[:3].repeat(SIDE, 0), alpha, shaded), 2)).save("a.png")
    done = segmented(bmsseg, "a.png --save cutout,labels")
    rgba, level = opened(done.files["cutout"]), re.search(r"--level [\d.]+", done.warnings[0])[0]
    assert done.files["cutout"].endswith("a.cutout.png") and done.regions > 4
    assert np.abs(rgba[..., 3] / 255 - alpha).mean() < 0.005
    again = segmented(bmsseg, f"a.png --save cutout {level}")
    assert not again.warnings and np.array_equal(opened(again.files["cutout"]), rgba)


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (30, 30)])
def test_an_empty_cutout_is_told(shape):
    with pytest.warns(BmssegWarning, match="the cut-out is empty"):
        assert not segment(np.full(shape, 9, "u1"), level=0.5).cutout().any()


def test_what_has_no_cutout_is_refused(bmsseg):
    np.save("a.npy", stack := np.zeros((5, 30, 30), "u1"))
    for flags in ("--axes ZYX", "--axes TYX", "--tiled"):
        done = bmsseg(f"segment a.npy --save cutout {flags}")
        assert done.status and len(done.err) == 1 and "--save cutout" in done.err[0]
    with pytest.raises(ValueError, match="one 2-D image"):
        segment(Picture(pixels=stack)).cutout()
