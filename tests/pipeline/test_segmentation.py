"""What a Segmentation renders, against scikit-image and SciPy."""

import io
import json
import pickle

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage.measure import regionprops
from skimage.segmentation import find_boundaries

import bmsseg
from tests.pictures import quadrants, sample

PHOTO = sample("coffee.png")[20:150, 120:300]
VOLUME = (
    ndimage.gaussian_filter(np.random.default_rng(0).random((14, 20, 24, 2)), (2, 2, 2, 0)) + 1e6
)


@pytest.mark.parametrize("image", [PHOTO, VOLUME], ids=["photograph", "volume"])
def test_the_table_agrees_with_regionprops(image):
    result = bmsseg.segment(image, hs=3, mask=np.indices(image.shape[:-1]).sum(0) > 9)
    table, axes = result.table(), "zyx"[-result.labels.ndim :]
    bands = range(1, image.shape[-1] + 1)
    columns = {
        "label": ["label"],
        "area": ["area"],
        "centroid": [f"centroid_{axis}" for axis in axes],
        "bbox": [f"{end}_{axis}" for end in ("min", "max") for axis in axes],
        "intensity_mean": [f"mean_{band}" for band in bands],
        "intensity_std": [f"std_{band}" for band in bands],
    }
    assert list(table)[:-2] == [name for names in columns.values() for name in names]
    regions = regionprops(result.labels, image)
    assert len(regions) > 5
    for prop, names in columns.items():
        expected = np.reshape([region[prop] for region in regions], (len(regions), -1))
        np.testing.assert_allclose(np.transpose([table[name] for name in names]), expected, 1e-6)


def test_the_mean_image_is_each_regions_rounded_average():
    result = bmsseg.segment(PHOTO)
    for band in range(3):
        means = ndimage.mean(PHOTO[..., band], result.labels, np.arange(result.n_regions) + 1)
        np.testing.assert_array_equal(
            result.mean_image()[..., band], means.round()[result.labels - 1]
        )


def test_filtering_removes_noise_and_keeps_edges():
    clean, noisy = quadrants(noise=0)[0].astype(int), quadrants(noise=4)[0]
    assert (
        np.abs(bmsseg.segment(noisy).filtered() - clean).mean() < np.abs(noisy - clean).mean() / 4
    )


def test_the_overlay_changes_only_boundary_pixels():
    result = bmsseg.segment(PHOTO)
    changed, boundaries = (result.overlay() != PHOTO).any(-1), find_boundaries(result.labels)
    assert not (changed & ~boundaries).any()
    assert ndimage.binary_dilation(changed)[boundaries].all()


def test_outputs_do_not_follow_later_edits_of_the_image():
    image = PHOTO.copy()
    result = bmsseg.segment(image)
    expected = result.mean_image()
    image[:] = 0
    np.testing.assert_array_equal(result.mean_image(), expected)


def test_reported_settings_repeat_a_run():
    result = bmsseg.segment(PHOTO, hs="auto", hr="auto", n_regions=5)
    settings = json.loads(json.dumps(result.settings))
    assert (settings["hs"], settings["hr"]) == bmsseg.suggest_bandwidths(PHOTO, adaptive=True)
    np.testing.assert_array_equal(bmsseg.segment(PHOTO, **settings).labels, result.labels)


def test_a_result_survives_pickling():
    result = bmsseg.segment(PHOTO, progress=lambda done, total: None)
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(copy.cut(n_regions=4).labels, result.cut(n_regions=4).labels)


def test_a_notebook_shows_a_line_and_a_picture():
    result = bmsseg.segment(quadrants()[0])
    assert repr(result) == "<Segmentation of shape (40, 52): 4 regions, hs=8.0, hr=0.1>"
    np.testing.assert_array_equal(Image.open(io.BytesIO(result._repr_png_())), result.overlay())
    assert Image.open(io.BytesIO(bmsseg.segment(VOLUME)._repr_png_())).size == (24, 20)


def test_lines_widen_on_a_large_image():
    image = np.zeros((60, 3200), np.uint8)
    image[:, 1600:] = 200
    yellow = (bmsseg.segment(image).overlay() == (255, 255, 0)).all(-1)
    assert np.flatnonzero(yellow.any(0)).tolist() == [1598, 1599, 1600]
