"""Ordinary flaws do not upset a count, and where there is nothing, nothing is found."""

from io import BytesIO

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from benchmarks import drawn
from benchmarks.flaws import FLAWS, from_camera
from bmsseg import Picture, score, segment, segment_tiled
from bmsseg.networks.resizing import resized
from bmsseg.objects.cleaning import view_of
from bmsseg.objects.exposure import exposure_of
from bmsseg.objects.stains import grey_weights

pytestmark = pytest.mark.filterwarnings("error::bmsseg.BmssegWarning")
IMAGE, TRUTH = drawn.nuclei()


def nuclei(image, **options):
    return segment(image, model="nuclei", **options)


def as_jpeg(pixels, quality):
    Image.fromarray(pixels.round().astype(np.uint8)).save(
        file := BytesIO(), "JPEG", quality=quality
    )
    return np.array(Image.open(file))


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_costs_little(flaw):
    image, truth = FLAWS[flaw](IMAGE, TRUTH)
    assert score(nuclei(image), truth)["f1"] >= score(nuclei(IMAGE), TRUTH)["f1"] - 0.05


@pytest.mark.parametrize("fill", [0, 65535])
@pytest.mark.parametrize("width", [1, 30, 700])
def test_a_margin_of_any_width_holds_no_object(width, fill):
    image = np.pad(from_camera(IMAGE // 10), width, constant_values=fill)
    assert score(nuclei(image), np.pad(TRUTH, width))["f1"] > 0.93


def test_objects_on_pure_black_or_saturated_are_no_fill():
    apart = TRUTH * (TRUTH % 4 == 0)
    for image in (
        IMAGE * (apart > 0),
        np.uint8(255 * (apart > 0)),
        np.where(apart, 255, IMAGE % 9),
    ):
        assert score(nuclei(image), apart)["f1"] > 0.9


def test_each_frame_of_a_bleaching_film_is_as_it_is_alone():
    film = np.stack([from_camera(share * IMAGE) for share in (1, 0.3, 0.03)])
    last = nuclei(Picture(pixels=film, time_axis=0)).labels[-1]
    assert score(last, nuclei(film[-1]))["mean_ap"] == 1 and score(last, TRUTH)["f1"] > 0.9


@pytest.mark.parametrize("model", ["nuclei", "particles"])
@pytest.mark.parametrize("level", [1, 8, 120, 244])
@pytest.mark.parametrize(
    ("noise", "quality"), [(0.6, 45), (2, 45), (2, 55), (2, 70), (3, 30), (3, 60), (1, 95)]
)
def test_glass_and_darkness_as_jpeg_hold_nothing(level, noise, quality, model):
    pixels = np.random.default_rng(quality).normal(level, noise, (240, 240, 3)).clip(0, 255)
    assert segment(as_jpeg(pixels, quality), model=model, bands=[1, 2, 3]).n_regions == 0


def test_a_few_photons_are_no_jpeg_blocks():
    assert (
        score(nuclei(np.random.default_rng(0).poisson(IMAGE / 60).astype("u1")), TRUTH)["f1"] > 0.8
    )


def test_tiles_equal_the_whole_on_a_slide_that_is_mostly_glass():
    slide = np.random.default_rng(0).normal(244, 1, (300, 4700, 3))
    slide[:256, 4000:4256] *= np.exp(IMAGE[..., None] / [-230, -200, -480])
    slide = as_jpeg(slide, 80)
    whole = nuclei(slide).labels
    tiled = segment_tiled(da.from_array(slide, (128, 900, 3)), model="nuclei")
    np.testing.assert_array_equal(tiled.compute(), whole)
    assert score(whole, np.pad(TRUTH, ((0, 44), (4000, 444))))["f1"] > 0.9


@pytest.mark.parametrize(
    "hue", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1), (1, 0.5, 0)]
)
def test_one_stain_in_any_hue_is_grey(hue):
    assert (
        score(nuclei(np.uint8(IMAGE[..., None] * np.array(hue))), nuclei(IMAGE))["mean_ap"] > 0.97
    )


def test_two_stains_and_absorbing_stains_are_not_grey():
    assert grey_weights(np.dstack([IMAGE, IMAGE.T, 0 * IMAGE]).reshape(-1, 3) * 1.0) is None
    assert grey_weights(np.exp(-IMAGE.reshape(-1, 1) / [230, 200, 480])) is None


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(3, 40), st.integers(3, 40), st.integers(1, 3), st.integers(0, 99))
def test_spikes_go_as_a_sort_of_the_neighbours_says(rows, columns, bands, seed):
    rng = np.random.default_rng(seed)
    pixels = rng.integers(1000, 1400, (rows, columns, bands), np.uint16)
    pixels[rng.random(pixels.shape) < 0.02] += 9000
    around = sliding_window_view(
        np.pad(pixels, [(1, 1), (1, 1), (0, 0)], "reflect"), (3, 3), (0, 1)
    )
    ranked = np.sort(np.delete(around.reshape(*pixels.shape, 9), 4, -1)).astype(float)
    low, high = ranked[..., 1], ranked[..., -2]
    spike = np.maximum(pixels - high, low - pixels) > 3 * (high - low)
    expected = np.where(spike, (high + low) / 2, pixels)
    np.testing.assert_array_equal(view_of(pixels, None).values, expected)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-9, 9), st.floats(-9, 9))
def test_a_slope_changes_no_span(down, right):
    y, x = np.indices(IMAGE.shape)
    flat, sloped = (
        exposure_of(view_of(np.uint16(from_camera(IMAGE) + 5000 + more)[..., None], None)).span
        for more in (0, down * y + right * x)
    )
    assert sloped == pytest.approx(flat, rel=0.1)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(*[st.integers(1, 70)] * 4)
def test_resizing_equals_pillows(height, width, rows, columns):
    values = np.random.default_rng(0).standard_normal((height, width, 2), np.float32)
    expected = Image.fromarray(values[..., 1]).resize((columns, rows), Image.Resampling.BILINEAR)
    np.testing.assert_allclose(resized(values, (rows, columns))[..., 1], expected, atol=1e-6)
