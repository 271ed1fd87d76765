"""The mean shift filter: `smooth`, `filtered()` and `--save filtered`."""

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import bmsseg
from benchmarks import filtering
from bmsseg import smooth
from bmsseg.colour.smoothing import Sources, write_blend
from bmsseg.image.value_range import ValueRange
from bmsseg.labels.grid import one_block
from tests.commands import segmented
from tests.pictures import halves, noisy, sample
from tests.rasters import HS, holes, photograph, volume
from tests.strategies import SHAPES, quick

PHOTO = sample("photo.png")[:240, 100:400]


@quick
@given(SHAPES, st.sampled_from([1, 3]), st.integers(0, 999))
def test_the_blend_is_the_weighted_mean_of_its_definition(shape, n_bands, seed):
    rng, reaches = np.random.default_rng(seed), np.array([1.5, 3.0, 9.0])
    colours = rng.random((n_bands, *shape), np.float32)
    places, fields = (
        rng.uniform(-2, np.add(shape, 2), (20, 3)),
        rng.uniform(0.2, 1, (2, 20, n_bands)),
    )
    masses, inverse = rng.uniform(1, 4, (2, 20))
    seeds = Sources(
        *(part.astype("f4") for part in (places, fields[0], masses, inverse, fields[1]))
    )
    out = np.full((*shape, n_bands), -1.0)
    write_blend(
        seeds,
        colours,
        reaches,
        ValueRange((5,) * n_bands, (7,) * n_bands, "bands"),
        range(n_bands),
        out,
    )

    pixels = np.moveaxis(np.indices(shape), 0, -1)[..., None, :]
    near = 1 - np.square((pixels - places) / reaches).sum(-1)
    alike = 1 - np.square(np.moveaxis(colours, 0, -1)[..., None, :] - fields[0]).sum(-1) * inverse
    weights = masses * np.square(near.clip(0) * alike.clip(0))
    reached, unreached = weights.sum(-1) > 1e-4, np.minimum(near, alike).max(-1) < -1e-4
    means = weights[reached] @ fields[1] / weights[reached].sum(-1, keepdims=True)
    np.testing.assert_allclose(out[reached], 5 + 2 * means, atol=2e-3)
    assert (out[unreached] == -1).all()


@pytest.mark.parametrize(
    "options",
    [{}, {"hs": 3, "hr": 0.2, "max_iter": 4}, {"adaptive": True}, {"hs": "auto", "bands": [3]}],
    ids=str,
)
def test_it_is_what_filtered_gives_whatever_the_cut(options):
    expected = bmsseg.smooth(PHOTO, **options)
    assert expected.dtype == PHOTO.dtype and 0 < np.abs(expected - PHOTO.astype(int)).mean() < 12
    np.testing.assert_array_equal(
        bmsseg.segment(PHOTO, n_regions=3, **options).filtered(), expected
    )


def test_exact_gives_the_end_colours_without_labels_too():
    patch = PHOTO[100:120, 90:115]
    smoothed = bmsseg.smooth(patch, hs=4, exact=True)
    seg = bmsseg.segment(patch, hs=4, exact=True)
    np.testing.assert_array_equal(smoothed, seg.filtered())
    assert len(np.unique(smoothed.reshape(-1, 3), axis=0)) <= seg.clusters.max()


def test_it_is_steady_and_removes_noise():
    assert filtering.flicker(bmsseg.smooth, PHOTO) < 0.02
    assert filtering.denoising(bmsseg.smooth, PHOTO) > filtering.denoising(np.copy, PHOTO) + 2


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0.1, 1), st.floats(0, np.pi), st.sampled_from([4, 8, 20]))
def test_a_slope_shows_no_steps(levels_a_pixel, angle, hs):
    y, x = np.mgrid[-80:80, -80:80]
    slope = (128 + levels_a_pixel * (x * np.cos(angle) + y * np.sin(angle))) / 255
    inner = 255 * bmsseg.smooth(slope, hs=hs)[30:-30, 30:-30]
    steepest = max(np.abs(np.diff(inner, axis=axis)).max() for axis in (0, 1))
    assert steepest < 2 * levels_a_pixel


@pytest.mark.parametrize(
    ("low", "high", "dtype"),
    [
        (60, 110, "u1"),
        (0, 255, "u1"),
        (100, 3000, "u2"),
        (-9, 9, "i4"),
        (0, 1, bool),
        (1e9, 1e9 + 4, "f8"),
    ],
)
def test_flat_areas_and_their_sharp_edge_stay_as_they_are(low, high, dtype):
    image = halves(low, high, dtype)
    np.testing.assert_allclose(bmsseg.smooth(image).astype(float), image, rtol=0, atol=1e-4)


def test_more_steps_flatten_more():
    results = (bmsseg.smooth(PHOTO, max_iter=steps).astype(int) for steps in (1, 2, 4, 8))
    flat = [np.mean(~np.diff(result, axis=1).any(-1)) for result in results]
    assert (np.diff(flat) > 0).all() and flat[-1] > 1.1 * flat[0]


def test_masked_values_and_bands_not_in_use_change_nothing():
    mask, rng = np.tri(*PHOTO.shape[:2], 60, bool), np.random.default_rng(0)
    images = [
        np.dstack([np.where(mask[..., None], PHOTO, v), rng.random(mask.shape)]) for v in (0, 90)
    ]
    first, second = (bmsseg.smooth(image, mask=mask, bands=[1, 2, 3]) for image in images)
    np.testing.assert_array_equal(first[..., :3], second[..., :3])
    np.testing.assert_array_equal(first[..., 3], images[0][..., 3] * mask)
    assert not first[~mask].any() and not bmsseg.smooth(PHOTO, mask=mask & False).any()


def test_a_volume_a_series_and_bands_first():
    balls = volume()[:40]
    smoothed = bmsseg.smooth(balls, channel_axis=None, hs=4)
    assert np.abs(smoothed - (150.0 * (balls > 99) + 5.5)).mean() < 0.6  # 3 before
    film = bmsseg.Picture(pixels=np.stack([PHOTO, PHOTO[::-1]]), channel_axis=-1, time_axis=0)
    np.testing.assert_array_equal(bmsseg.smooth(film)[1], bmsseg.smooth(PHOTO[::-1]))
    planar = bmsseg.smooth(PHOTO.transpose(2, 0, 1), channel_axis=0)
    np.testing.assert_array_equal(planar.transpose(1, 2, 0), bmsseg.smooth(PHOTO))


@pytest.mark.parametrize("hs", [1e-3, 0.5, 1e6])
def test_extreme_radii(hs):
    image = noisy(halves(60, 180, float), 3)
    assert np.abs(bmsseg.smooth(image, hs=hs) - halves(60, 180, float)).max() < 15


def test_blocks_leave_no_seams(monkeypatch):
    image = photograph()
    in_blocks = bmsseg.smooth(image, hs=HS).astype(int)
    monkeypatch.setattr("bmsseg.colour.plan.colour_grid", lambda shape, *_: one_block(shape))
    differences = np.abs(in_blocks - bmsseg.smooth(image, hs=HS))
    assert differences[:, 250:262].mean() < differences.mean() + 0.1 < 0.3


def test_tiles_give_the_same_image(bmsseg):
    image = photograph()
    tifffile.imwrite("a.tif", image, tile=(128, 128))
    np.save("mask.npy", mask := holes(image.shape))
    files = segmented(bmsseg, f"a.tif --hs {HS} --mask mask.npy --tiled --save filtered").files
    np.testing.assert_array_equal(
        tifffile.imread(files["filtered"]), smooth(image, hs=HS, mask=mask)
    )
