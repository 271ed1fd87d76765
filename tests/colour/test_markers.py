"""Cuts between markers."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw
from scipy import ndimage

from bmsseg import Picture, read_image, segment

PHOTO = read_image(Path(__file__).parents[2] / "images" / "coffee.png").pixels[:160, :200]
STRIPES = np.repeat(np.array([20, 50, 200, 240], "u1"), 20)[None].repeat(40, 0)


@pytest.fixture(scope="module")
def plain():
    return segment(PHOTO)


def dots(shape, **values):
    markers = np.zeros(shape, np.int64)
    for name, value in values.items():
        markers[..., 5, int(name[1:])] = value
    return markers


def test_markers_meet_at_the_strongest_edge_and_keep_their_values():
    cut = segment(STRIPES).cut(markers=dots(STRIPES.shape, x1=900, x78=4))
    np.testing.assert_array_equal(cut.labels, np.where(STRIPES < 100, 900, 4))
    assert cut.n_regions == 2
    assert cut.table()["label"].tolist() == [4, 900]
    assert cut.table()["mean_1"].tolist() == [220, 35]
    np.testing.assert_array_equal(cut.mean_image(), np.where(STRIPES < 100, 35, 220))
    assert cut.graph().toarray().tolist() == [[0, 40], [40, 0]]
    assert cut.settings["markers"]
    assert "markers" not in cut.cut(level=0).settings


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 3, 40, 3000]))
def test_each_piece_holds_a_marker_of_its_value(plain, seed, count):
    rng, markers = np.random.default_rng(seed), np.zeros(plain.labels.shape, int)
    markers.flat[rng.choice(markers.size, count)] = rng.choice([1, 2, 7, 2**31 - 1], count)
    labels = plain.cut(markers=markers).labels
    np.testing.assert_array_equal(labels[markers > 0], markers[markers > 0])
    for value in np.unique(labels):
        pieces, n_pieces = ndimage.label(labels == value)
        assert len(np.unique(pieces[markers == value])) == n_pieces


@pytest.mark.parametrize("count", [2, 9, 30])
def test_a_dot_in_each_region_of_a_cut_gives_that_cut(plain, count):
    expected = plain.cut(n_regions=count).labels
    markers = np.zeros_like(expected)
    values, firsts = np.unique(expected, return_index=True)
    markers.flat[firsts] = values
    np.testing.assert_array_equal(plain.cut(markers=markers).labels, expected)


def test_two_markers_in_one_region_part_at_its_faint_edge():
    image = np.where(np.arange(60) < 20, 100, 112).astype("u1")[None].repeat(12, 0)
    plain = segment(image, hr=0.2)
    assert plain.n_regions == 1
    labels = plain.cut(markers=dots(image.shape, x16=1, x24=2)).labels
    np.testing.assert_array_equal(labels, np.where(image == 100, 1, 2))


def test_a_volume_and_what_a_mask_cuts_off():
    volume, mask = np.stack([STRIPES] * 6), np.ones((6, *STRIPES.shape), bool)
    mask[..., 70] = False
    markers = np.zeros(volume.shape, "u1")
    markers[0, 0, 0], markers[5, 9, 50], markers[2, 2, 70] = 3, 8, 9
    cut = segment(volume, channel_axis=None, mask=mask, markers=markers)
    expected = np.select([np.arange(80) < 40, np.arange(80) < 70], [3, 8])
    np.testing.assert_array_equal(cut.labels, np.broadcast_to(expected, volume.shape))
    assert cut.n_regions == 2


@pytest.mark.parametrize("paper", [(0, 0, 0, 0), (255, 255, 255, 255), (0, 0, 0, 255)])
def test_paint_with_soft_edges_gives_a_label_for_each_colour(bmsseg, paper):
    Image.fromarray(STRIPES).save("a.png")
    layer = Image.new("RGBA", (320, 160), paper)
    ImageDraw.Draw(layer).line([(30, 20), (50, 140)], (0, 90, 255, 255), 30)
    ImageDraw.Draw(layer).line([(290, 20), (270, 140)], (230, 20, 0, 255), 30)
    layer.resize((80, 40), Image.Resampling.BOX).save("paint.png")
    assert bmsseg("segment a.png --markers paint.png -o .").out.startswith("2 regions")
    expected = np.where(STRIPES < 100, 2, 1)
    np.testing.assert_array_equal(tifffile.imread("a.labels.tif"), expected)
    for given_as in (read_image("paint.png"), np.array(Image.open("paint.png"))):
        np.testing.assert_array_equal(segment(STRIPES, markers=given_as).labels, expected)


@pytest.mark.parametrize(
    ("paper", "alphas", "values"),
    [
        (0, None, (2, 1)),
        (3, None, (1, 2)),
        (3, bytes([255, 255, 255, 0]), (1, 2)),
        (0, b"\0\xc8", (1, 2)),
    ],
)
def test_a_palette_is_paint_unless_its_indices_say_the_same(bmsseg, paper, alphas, values):
    Image.fromarray(STRIPES).save("a.png")
    layer = np.full(STRIPES.shape, paper, "u1")
    layer[5, 5], layer[5, 75] = 2, 1
    layer[30, 75] = 4 if alphas else 1  # the same blue at another index
    picture = Image.fromarray(layer)
    picture.putpalette([0, 0, 0, 0, 0, 255, 255, 0, 0, 255, 255, 255, 0, 0, 255])
    picture.save("paint.png", **({"transparency": alphas} if alphas else {}))
    assert bmsseg("segment a.png --markers paint.png -o .").err == []
    np.testing.assert_array_equal(tifffile.imread("a.labels.tif"), np.where(STRIPES < 100, *values))


def test_one_marker_alone_is_warned_of(bmsseg):
    Image.fromarray(STRIPES).save("a.png")
    Image.fromarray(255 - dots(STRIPES.shape, x1=255).astype("u1")).save("black-on-white.png")
    assert "one value" in bmsseg("segment a.png --markers black-on-white.png").err[0]


def test_black_paint_counts_on_a_transparent_layer(bmsseg):
    Image.fromarray(STRIPES).save("a.png")
    layer = np.zeros((*STRIPES.shape, 2), "u1")
    layer[5, 5], layer[5, 75] = (0, 255), (255, 255)
    for mode in ("LA", "RGBA"):
        Image.fromarray(layer).convert(mode).save("paint.png")
        assert bmsseg("segment a.png --markers paint.png -o .").status == 0
        np.testing.assert_array_equal(tifffile.imread("a.labels.tif"), 1 + (STRIPES < 100))


@pytest.mark.parametrize(
    ("markers", "complaint"),
    [
        (np.ones((40, 81)), r"image's shape, \(160, 200\), not \(40, 81\)"),
        (np.zeros((160, 200)), "no marked pixel"),
        (np.zeros((160, 200, 4), "u1"), "no marked pixel"),
        (np.full((160, 200), -1), "whole numbers"),
        (np.full((160, 200), 0.5), "whole numbers"),
        (np.full((160, 200), np.nan), "whole numbers"),
        (np.full((160, 200), 2**31), "whole numbers"),
        (PHOTO, "transparent layer"),
    ],
)
def test_bad_markers_are_refused(plain, markers, complaint):
    with pytest.raises(ValueError, match=complaint):
        plain.cut(markers=markers)


def test_markers_do_not_go_with_other_cuts_or_a_series(plain, bmsseg):
    markers = dots(STRIPES.shape, x1=1)
    with pytest.raises(ValueError, match="exactly one"):
        plain.cut(level=0.5, markers=markers)
    with pytest.raises(ValueError, match="only masked"):
        segment(STRIPES, mask=markers == 0, markers=markers)
    with pytest.raises(ValueError, match="segment one frame"):
        segment(Picture(pixels=np.stack([STRIPES] * 2), time_axis=0), markers=markers)
    np.save("m.npy", markers)
    for flags in ("--level 0.5", "--model nuclei", "--tiled", ""):
        (error,) = bmsseg(f"segment photo.png --markers m.npy {flags}").err
        assert "markers" in error


def test_long_diagonal_regions_are_shared_out_together():
    """Each stripe crosses both strokes, and its pixels go to the one on their side."""
    y, x = np.indices((400, 400))
    markers = np.select([y == 190, y == 210], [1, 2])
    stripes = np.uint8((x + y) // 8 % 2 * 255)
    labels = segment(stripes, markers=markers, criterion="contrast").labels
    crossing = (x + y > 230) & (x + y < 570)
    assert (labels[crossing & (y < 195)] == 1).all() and (labels[crossing & (y > 205)] == 2).all()
