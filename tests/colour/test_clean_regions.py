"""Soft edges leave no rims, boundaries follow the image, and thin things stay."""

import numpy as np
import pytest
from scipy import ndimage
from skimage.filters import threshold_otsu

import bmsseg
from benchmarks import bsds
from tests.pictures import assert_well_formed, noisy
from tests.shapes import PAIRS, blurred, farthest_error, figure, line, painted, text

BLOBS = bsds.ROOT.parent / "field-files" / "microscopy" / "blobs.tif"
FLAWS = {"clean": {}, "noisy": {"noise": 5}, "jpeg": {"noise": 2, "jpeg": 85}}


def assert_two_regions(result, share, within=1.5):
    assert result.n_regions == 2
    inside = result.labels == result.labels.flat[np.nanargmax(share)]
    assert farthest_error(inside, share > 0.5) <= within


def kept_share(result, image, core):
    """Of the pixels of a thin thing: those that keep near half of their contrast, or more.

    Thickening a diagonal doubles its pixels, and so halves its contrast in the mean image.
    """
    mean = result.mean_image().astype(float).reshape(*core.shape, -1)
    image = image.reshape(mean.shape)
    ground = np.median(image[~core], 0)
    kept, contrast = (np.abs(values[core] - ground).sum(-1) for values in (mean, image))
    return np.mean(kept > 0.45 * contrast)


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize("sigma", [1, 2, 3, 4])
def test_a_blurred_shape_is_two_regions_that_part_at_half_height(sigma, pair, flaw):
    for name in ("disc", "square", "half plane"):
        share = blurred(figure(name), sigma)
        result = bmsseg.segment(painted(share, pair, **FLAWS[flaw]))
        assert_two_regions(result, share, within=max(1.5, 0.6 * sigma))


@pytest.mark.parametrize(("hs", "side"), [(3, 96), (5, 128), (16, 256), (32, 400)])
def test_the_blur_that_is_cleaned_grows_with_hs(hs, side):
    share = blurred(figure("disc", side), hs / 2)
    result = bmsseg.segment(painted(share, "bright", noise=3), hs=hs)
    assert_two_regions(result, share, within=max(1.5, 0.3 * hs))


@pytest.mark.parametrize("spacing", [(1, 1, 1), (3, 1, 1)])
@pytest.mark.parametrize("pair", ["bright", "red on blue"])
@pytest.mark.parametrize("sigma", [1, 2, 3])
def test_a_blurred_ball_is_two_regions(sigma, pair, spacing):
    z, y, x = np.ogrid[-32 : 32 : spacing[0], -32:32, -32:32]
    share = blurred(z**2 + y**2 + x**2 < 18**2, np.divide(sigma, spacing))
    volume = painted(share, pair, noise=3).reshape(*share.shape, -1)
    assert_two_regions(bmsseg.segment(volume, hs=6, spacing=spacing), share)


def test_rims_go_with_many_bands_and_beside_a_mask():
    share, rng = blurred(figure("disc"), 2.5), np.random.default_rng(0)
    ground, colour = rng.uniform(0.1, 0.9, (2, 7))
    image = ground + np.multiply.outer(share, colour - ground) + rng.normal(0, 0.01, (128, 128, 7))
    mask = np.ones(share.shape, bool)
    mask[:60, 60:70] = False
    result = bmsseg.segment(image, mask=mask)
    assert_well_formed(result, mask)
    assert result.n_regions == 2
    assert np.mean((result.labels == 2)[mask] != (share > 0.5)[mask]) < 0.01


def test_rims_go_across_the_seams_of_blocks():
    y, x = np.mgrid[:900, :900]
    share = blurred(np.hypot(y % 75 - 37, x % 75 - 37) < 20, 2)
    result = bmsseg.segment(painted(share, "bright", noise=3), hs=4)
    assert result.n_regions == 12 * 12 + 1
    assert farthest_error(result.labels > 1, share > 0.5) <= 1.5


@pytest.mark.skipif(not BLOBS.exists(), reason="needs ImageJ's blobs sample beside the checkout")
def test_each_blob_is_about_one_region():
    image = bmsseg.read_image(BLOBS).pixels
    blobs = ndimage.label(image > threshold_otsu(image))[1]
    assert bmsseg.segment(image).n_regions == pytest.approx(blobs + 1, rel=0.2)


@pytest.mark.parametrize("noise", [0, 3])
def test_a_broad_gradient_keeps_its_bands(noise):
    slope = noisy(np.tile(np.linspace(20, 235, 400), (120, 1)), noise)
    fine, coarse = (bmsseg.segment(slope, hr=hr) for hr in (0.1, 0.2))
    assert 4 <= coarse.n_regions < fine.n_regions <= 30
    assert np.abs(fine.mean_image() - slope.astype(float)).mean() < 8


@pytest.mark.parametrize("merge", [True, False])
def test_boundaries_on_a_smooth_slope_are_not_stairs(merge):
    """Stairs of tiles run straight along the axes, though the slope is diagonal."""
    y, x = np.mgrid[:240, :240]
    labels = bmsseg.segment(noisy(20 + 0.45 * (x + y)), merge=merge).labels
    for across in (labels[:-1] != labels[1:], (labels[:, :-1] != labels[:, 1:]).T):
        straight = ndimage.binary_opening(across, np.ones((1, 4)))
        assert straight.sum() < (0.1 if merge else 0.4) * across.sum()


@pytest.mark.parametrize("smooth", [False, True], ids=["hard", "anti-aliased"])
@pytest.mark.parametrize("pair", ["bright", "dark", "red on blue"])
@pytest.mark.parametrize("degrees", [0, 7, 20, 33, 45, 62, 90, 104, 135, 170])
def test_a_line_one_pixel_wide_stays(degrees, pair, smooth):
    share = line(degrees, smooth=smooth)
    image = painted(share, pair, noise=2)
    result = bmsseg.segment(image)
    assert_well_formed(result)
    assert kept_share(result, image, share > 0.6) > (0.8 if smooth else 0.99)
    assert smooth or result.n_regions == 2


@pytest.mark.parametrize("step", [(1, 1, 0), (1, 1, 1), (1, -1, 1), (0.3, 1, -0.6)])
def test_a_line_through_a_volume_stays(step):
    share = np.zeros((56, 56, 56))
    share[*np.rint(28 + np.outer(step, np.arange(-24, 25))).astype(int)] = 1
    result = bmsseg.segment(painted(share, "bright", noise=2), channel_axis=None, hs=4)
    assert result.n_regions == 2
    assert (result.labels[share > 0] == 2).all()


@pytest.mark.parametrize("width", [2, 4, 7])
def test_a_soft_road_between_two_fields_stays(width):
    fields = painted(blurred(figure("half plane", 160), 0.7), "yellow on green", noise=3)
    road = blurred(line(126.87, width=width, smooth=True), 0.7)[..., None]
    image = noisy(fields * (1 - road) + road * np.array([150, 150, 165]))
    result = bmsseg.segment(image)
    on_road = road[..., 0] > 0.7
    assert np.abs(result.mean_image()[on_road] - image[on_road].mean(0)).mean() < 15


@pytest.mark.parametrize("width", [2, 4])
@pytest.mark.parametrize("colour", [(30, 200, 60), (125, 55, 120)], ids=["third", "in between"])
def test_a_ring_stays(colour, width):
    radius = np.hypot(*np.mgrid[-48:48, -48:48])
    truth = np.digitize(-radius, [-25 - width, -25])
    ground, disc = PAIRS["red on blue"]
    labels = bmsseg.segment(noisy(np.array([ground, colour, disc])[truth], 2)).labels
    assert labels.max() == 3
    assert np.mean(labels != truth + 1) < 0.005


@pytest.mark.parametrize("pair", ["bright", "dark", "yellow on green"])
@pytest.mark.parametrize("size", [16, 24])
def test_letters_stay(size, pair):
    share = text("The quick brown fox jumps over a lazy dog", size)
    letters, _ = ndimage.label(share > 0.3, np.ones((3, 3)))
    large = (np.bincount(letters.ravel()) >= 20)[letters]
    image = painted(share, pair)
    assert kept_share(bmsseg.segment(image), image, large & (share > 0.6)) > 0.9
