"""Superpixels by count."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage.measure import label

from bmsseg import BmssegWarning, Picture, read_image, segment, segment_tiled

PHOTO = read_image(Path(__file__).parents[2] / "images" / "coffee.png").pixels
NOISE = np.random.default_rng(0).integers(256, size=PHOTO.shape, dtype="u1")


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.sampled_from([PHOTO, NOISE, PHOTO * 0]),
    st.integers(4, 200),
    st.integers(60, 300),
    st.floats(0, 1),
)
def test_any_image_gets_about_the_count(image, rows, columns, share):
    wanted = round((rows * columns / 16) ** share)
    seg = segment(image[:rows, :columns], n_superpixels=wanted)
    assert abs(seg.n_regions - wanted) <= 0.1 * wanted
    assert label(seg.labels, connectivity=1).max() == seg.n_regions


def test_they_are_even_where_the_image_is_flat_and_keep_its_edges():
    disc = np.hypot(*np.indices((200, 200)) - 100) < 60
    seg = segment(disc, n_superpixels=100)
    assert set(seg.table()["mean_1"]) == {0, 1}
    assert seg.table()["area"].max() < 3 * disc.size / 100


@pytest.mark.parametrize("wanted", [4600, 5000, 6000, 6600])
def test_superpixels_of_a_few_pixels(wanted):
    assert segment(np.zeros((256, 256), "u1"), n_superpixels=wanted).n_regions == wanted


def test_each_frame_of_a_series_gets_the_count():
    seg = segment(
        Picture(pixels=np.stack([PHOTO[:90, :90, 0]] * 30), time_axis=0), n_superpixels=80
    )
    assert np.bincount(seg.table()["frame"]).tolist() == [80] * 30


def test_masks_volumes_and_tiles():
    mask = np.indices(PHOTO.shape[:2]).sum(0) < 300
    assert segment(PHOTO, mask=mask, n_superpixels=150).n_regions == 150
    volume = np.stack([PHOTO[:60, :60, 0]] * 20)
    assert segment(volume, channel_axis=None, spacing=(3, 1, 1), n_superpixels=90).n_regions == 90
    tiled = segment_tiled(PHOTO, n_superpixels=3000).compute()
    np.testing.assert_array_equal(tiled, segment(PHOTO, n_superpixels=3000).labels)


def test_the_settings_repeat_the_run():
    seg = segment(PHOTO, n_superpixels=300)
    np.testing.assert_array_equal(segment(PHOTO, **seg.settings).labels, seg.labels)


def test_what_stands_in_the_way_is_named(bmsseg):
    with pytest.warns(BmssegWarning, match="900 superpixels .* lower hs"):
        segment(PHOTO * 0, n_superpixels=900, hs=30)
    assert bmsseg("segment photo.png --superpixels 12").out.startswith("12 regions")
    for flags in ("--merge", "--model nuclei"):
        (error,) = bmsseg(f"segment photo.png --superpixels 12 {flags}").err
        assert "--superpixels" in error
