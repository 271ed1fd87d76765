"""Posters of lettering and pixel art, against the drawings that they were made from."""

from io import BytesIO

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from bmsseg import segment
from tests.commands import opened, segmented
from tests.pictures import nests, sample

INKS = np.array([[90, 160, 230], [20, 20, 30], [240, 200, 160], [200, 30, 30], [255] * 3], "u1")
GREENS = np.array([[30 + 22 * k, 70 + 28 * k, 30 + 10 * k] for k in range(5)], "u1")


def ink():
    """The share of each pixel that small letters cover."""
    page = Image.new("L", (1000, 200))
    ImageDraw.Draw(page).text((30, 50), "Mix 2.5 ml; is it jam?", 255, ImageFont.load_default(76))
    return np.array(page.reduce(4)) / 255


def lettering(paper=(255, 255, 255), colour=(0, 0, 0)):
    return np.rint(paper + ink()[..., None] * np.subtract(colour, paper)).astype(np.uint8)


def as_jpeg(image):
    Image.fromarray(image).save(file := BytesIO(), "JPEG", quality=80)
    return opened(file)


def sprite():
    parts = np.zeros((24, 24), int)
    parts[3:21, 6:18], parts[4:12, 7:17], parts[13:20, 7:17] = 1, 2, 3
    parts[6, [9, 14]], parts[9, 11:13], parts[14:20:2, 12], parts[[1, 22], [2, 20]] = 1, 3, 4, 4
    parts[6, [10, 15]] = 4
    return parts


@pytest.mark.parametrize(
    "image",
    [
        lettering(),
        lettering((20, 40, 120), (250, 220, 0)),
        as_jpeg(lettering()),
        (lettering()[..., 0] * 0.8 + np.random.default_rng(0).normal(25, 2, (50, 250))).astype(
            "u1"
        ),
    ],
    ids=["black", "yellow on blue", "JPEG", "a scan"],
)
def test_letters_keep_their_dots_and_their_holes(image):
    poster = np.atleast_3d(segment(image).mean_image(colors=2))
    inked, share = (poster != poster[0, 0]).any(-1), ink()
    pieces, count = ndimage.label(share > 0.6, np.ones((3, 3)))
    assert ndimage.maximum(inked, pieces, np.arange(1, count + 1)).all()
    assert inked[share > 0.6].mean() > 0.95 and inked[share < 0.1].mean() < 0.001


@pytest.mark.parametrize("inks", [INKS, GREENS], ids=["bold", "shades"])
@pytest.mark.parametrize("zoom", [1, 3])
def test_pixel_art_comes_back_whole(inks, zoom):
    image = inks[sprite()].repeat(zoom, 0).repeat(zoom, 1)
    np.testing.assert_array_equal(segment(image).mean_image(colors=5), image)


def test_only_the_poster_has_the_small_parts_in_memory_and_in_tiles(bmsseg):
    tifffile.imwrite("a.tif", image := np.tile(INKS[sprite()], (8, 8, 1)), tile=(64, 64))
    whole, tiled = (segmented(bmsseg, f"a.tif --colors 5 -o {o}") for o in ("a", "b --tiled"))
    np.testing.assert_array_equal(opened(whole.files["mean"]), image)
    np.testing.assert_array_equal(tifffile.imread(tiled.files["mean"]), image)
    np.testing.assert_array_equal(whole.labels, segment(image).labels)


@pytest.mark.parametrize("options", [{"min_size": 30}, {"n_regions": 3}, {"n_superpixels": 6}])
def test_regions_that_were_asked_for_stay_whole(options):
    seg = segment(INKS[sprite()], **options)
    assert nests(seg.labels.ravel(), (seg.mean_image(colors=5) @ [65536, 256, 1]).ravel())


@pytest.mark.parametrize("name", ["photo.png", "rocket.jpg", "coins.png", "tissue.png"])
@pytest.mark.parametrize("as_gif", [False, True])
def test_a_photograph_gets_no_specks(name, as_gif):
    photo = Image.fromarray(sample(name)).convert("RGB")
    seg = segment(np.array(photo.convert("P", palette=1).convert("RGB") if as_gif else photo))
    assert nests(seg.labels.ravel(), (seg.mean_image(colors=6) @ [65536, 256, 1]).ravel())


@pytest.mark.parametrize("seed", range(3))
def test_any_arrangement_of_a_few_inks_comes_back_whole(seed):
    rng = np.random.default_rng(seed)
    shades = ndimage.gaussian_filter(rng.normal(size=(40, 40)), seed)
    parts = np.digitize(shades, np.quantile(shades, np.arange(1, 8) / 8))
    image = np.vstack([GREENS, INKS[1:4]])[parts]
    np.testing.assert_array_equal(segment(image).mean_image(colors=8), image)


def test_a_soft_edge_gets_no_fringe_of_a_third_colour():
    y, x = np.mgrid[:80, :120]
    image = np.rint(255 * np.clip(np.hypot(y - 40.3, x - 40.6) - 30, 0, 1)).astype(np.uint8)
    image[20:60, 90:110] = 128
    poster = segment(image).mean_image(colors=3)
    assert not (poster[:, :80] == poster[40, 100]).any()
