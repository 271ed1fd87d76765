"""Large regions are found in a shrunken copy, and their boundaries at full size."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import block_reduce

import bmsseg
from bmsseg.colour import plan, shrinking
from bmsseg.image.frame import Frame, Layout
from tests.pictures import assert_none_too_small, assert_well_formed, noisy, quadrants, sample
from tests.shapes import PAIRS, blurred, farthest_error, figure, painted

LARGE = {"hs": 32, "min_size": 320}


@pytest.fixture
def factors(monkeypatch):
    """Of the copies that were made."""
    made, shrunken = [], shrinking.shrunken
    monkeypatch.setattr(
        shrinking, "shrunken", lambda *given: made.append(given[0].shrinking) or shrunken(*given)
    )
    return made


@pytest.fixture(scope="module")
def photograph():
    """Several blocks, with sides that are no multiples of the factor."""
    return noisy(ndimage.zoom(sample("coffee.png")[80:230], (4, 8, 1), order=1)[:-1, :-3], 2)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (LARGE, [4]),
        ({"hs": 100, "min_size": 3000}, [6]),
        ({"hs": 500, "min_size": 90_000}, [8]),
        ({"hs": 31, "min_size": 5000}, []),
        ({"hs": 64, "min_size": 319}, []),
        (LARGE | {"merge": False}, []),
        (LARGE | {"max_size": 5000}, []),
    ],
)
def test_only_a_large_hs_with_a_large_min_size_shrinks(options, expected, factors):
    bmsseg.segment(quadrants(400, 300)[0], **options)
    assert factors == expected


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize("name", ["disc", "square", "half plane"])
@pytest.mark.parametrize("large", [LARGE, {"hs": 128, "min_size": 5200}], ids=["by 4", "by 8"])
def test_a_boundary_has_no_stairs(name, pair, large):
    truth = figure(name, 403)
    labels = bmsseg.segment(painted(blurred(truth, 1), pair, noise=3), **large).labels
    assert labels.max() == 2
    # Voters round a square's corners.
    assert farthest_error(labels != labels[0, 0], truth) <= (3 if name == "square" else 1.5)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 130), st.integers(1, 130), st.sampled_from([0, 0.02, 0.6, 1]))
def test_any_size_and_mask_gives_well_formed_labels(rows, columns, masked):
    mask = np.random.default_rng(rows).random((rows, columns)) >= masked
    mask[0, 0] = True
    seg = bmsseg.segment(quadrants(rows, columns)[0], mask=mask, channel_axis=-1, **LARGE)
    assert_well_formed(seg, mask)
    assert_none_too_small(seg.labels, LARGE["min_size"])
    np.testing.assert_array_equal(seg.clusters > 0, mask)


def test_masked_values_do_not_reach_the_copy():
    pixels = np.random.default_rng(0).random((1, 10, 13, 2)).astype(np.float32)
    mask = np.random.default_rng(1).random((1, 10, 13)) < 0.7
    pixels[~mask] = np.nan
    frame = Frame(
        Layout(shape=(1, 10, 13), ndim=2, channel_axis=-1, bands=(0, 1), spacing=(1, 1, 1)),
        pixels,
        mask,
    )
    means, _ = shrinking._averaged(4, None, frame, None)
    expected = block_reduce(pixels, (1, 4, 4, 1), np.nanmean, cval=np.nan)
    np.testing.assert_allclose(means, expected, rtol=1e-6)


def test_a_line_as_wide_as_the_factor_stays():
    image = np.full((300, 300), 200, np.uint8)
    image[:, 150:154] = 40  # across two pixels of the copy
    labels = bmsseg.segment(image, **LARGE).labels
    np.testing.assert_array_equal(labels, np.tile(np.repeat([1, 2, 3], [150, 4, 146]), (300, 1)))


def test_it_fits_a_photograph_as_well_as_the_full_size(photograph, monkeypatch):
    def fit():
        seg = bmsseg.segment(photograph, **LARGE)
        return seg.n_regions, np.mean((seg.mean_image() - photograph.astype(float)) ** 2)

    count, error = fit()
    monkeypatch.setattr(plan, "_shrinking", lambda *_: 1)
    full_count, full_error = fit()
    assert 0.8 < count / full_count < 1.25 and error < 1.05 * full_error


def test_threads_and_tiles_change_no_label(photograph, factors):
    mask = np.ones(photograph.shape[:2], bool)
    mask[101:333, 1999:2650] = False
    options, calls = LARGE | {"mask": mask}, []
    one = bmsseg.segment(photograph, workers=1, progress=lambda *n: calls.append(n), **options)
    assert_well_formed(one, mask)
    assert calls == sorted(calls) and calls[-1][0] == calls[-1][1]
    np.testing.assert_array_equal(
        bmsseg.segment(photograph, workers=3, **options).labels, one.labels
    )
    np.testing.assert_array_equal(bmsseg.segment_tiled(photograph, **options).compute(), one.labels)
    assert factors == [4] * 3


def test_all_that_follows_the_labels_works():
    image, truth = quadrants(203, 161)
    seg = pickle.loads(pickle.dumps(bmsseg.segment(image, trace=True, **LARGE)))
    assert (seg.labels == truth).mean() > 0.999 and seg.clusters.shape == truth.shape
    assert seg.cut(n_regions=2).n_regions == 2 and seg.filtered().shape == image.shape
    series = bmsseg.Picture(pixels=np.stack([image] * 2), time_axis=0, channel_axis=-1)
    np.testing.assert_array_equal(bmsseg.segment(series, **LARGE).labels[1] - 4, seg.labels)
