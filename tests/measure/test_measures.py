"""The further columns, against scikit-image and against geometry."""

import numpy as np
import pytest
import rasterio
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pyproj import Geod
from scipy import ndimage
from skimage.measure import label, regionprops_table

from bmsseg import Picture, from_labels, read_image, segment
from tests.commands import segmented
from tests.rasters import HS, PLACE, photograph, volume

BOTH = ["shape", "intensity"]
THEIRS = {
    "diameter": "equivalent_diameter_area",
    "feret_max": "feret_diameter_max",
    "solidity": "solidity",
    "min_1": "intensity_min",
    "max_1": "intensity_max",
}
Y, X = np.mgrid[:160, :160] - 80


def blobs(shape, least=1):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 2.5)
    labels = label(field > field.std())
    return labels * (np.bincount(labels.ravel())[labels] >= least)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    arrays(np.uint8, st.tuples(st.integers(2, 14), st.integers(5, 14)), elements=st.integers(0, 4))
)
def test_any_labels_agree_with_regionprops(labels):
    labels[0, :3] = 1, 2, 3  # or it would be a mask
    image = np.random.default_rng(0).integers(-900, 900, labels.shape)
    table = from_labels(labels, image).table(BOTH)
    truth = regionprops_table(labels, image, THEIRS.values())
    for ours, theirs in THEIRS.items():
        np.testing.assert_allclose(table[ours], truth[theirs], err_msg=ours)
    np.testing.assert_array_equal(table["sum_1"], ndimage.sum(image, labels, table["label"]))
    rim = np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]]
    np.testing.assert_array_equal(table["on_border"], np.isin(table["label"], rim))
    assert ((table["circularity"] > 0) & (table["circularity"] <= 1)).all()
    assert (table["feret_min"] <= table["feret_max"]).all()


def test_orientation_and_perimeter_agree_with_regionprops():
    labels = blobs((300, 300), 60)
    table = from_labels(labels).table("shape")
    truth = regionprops_table(labels, properties=["orientation", "perimeter_crofton"])
    np.testing.assert_allclose(np.sin(table["orientation"] - truth["orientation"]), 0, atol=1e-6)
    np.testing.assert_allclose(table["smooth_perimeter"], truth["perimeter_crofton"], rtol=0.06)


def test_volumes_agree_with_regionprops():
    labels, image = blobs((24, 50, 50), 150), np.random.default_rng(1).random((24, 50, 50))
    table = from_labels(labels, image).table(BOTH)
    truth = regionprops_table(labels, image, THEIRS.values())
    assert len(table["label"]) > 3
    for ours, theirs in THEIRS.items():
        np.testing.assert_allclose(table[ours], truth[theirs], atol=0.5 if "feret" in ours else 0)


@pytest.mark.parametrize("radius", [5, 8, 10, 20.5, 70])
@pytest.mark.parametrize("inside", [np.less, np.less_equal])
@pytest.mark.parametrize("shift", [0, 0.3, 0.5])
def test_a_disc_is_round(radius, inside, shift):
    table = from_labels(inside(np.hypot(Y - shift, X), radius)).table("shape")
    assert 0.97 <= table["circularity"][0] <= 1


@pytest.mark.parametrize("turn", [0, 0.3, np.pi / 4, -1.1])
def test_a_turned_rectangle_has_its_sides(turn):
    along, across = Y * np.cos(turn) + X * np.sin(turn), X * np.cos(turn) - Y * np.sin(turn)
    table = from_labels((abs(along - 0.2) < 50) & (abs(across - 0.2) < 20)).table("shape")
    assert table["feret_min"] == pytest.approx(40, abs=1)
    assert table["smooth_perimeter"] == pytest.approx(280, rel=0.02)
    assert table["orientation"] == pytest.approx(turn, abs=0.01)


def test_a_ring_counts_its_hole():
    table = from_labels(abs(np.hypot(Y, X) - 45) < 15).table("shape")
    assert table["smooth_perimeter"] == pytest.approx(2 * np.pi * (30 + 60), rel=0.01)


def test_oblong_pixels_and_voxels_give_true_lengths():
    disc = from_labels(np.hypot(2 * Y, 0.5 * X) < 35, spacing=(2, 0.5), unit="mm").table("shape")
    for name in ("diameter_mm", "feret_max_mm", "feret_min_mm"):
        assert disc[name] == pytest.approx(70, abs=4 if "max" in name else 2)  # pixels are 2 high
    assert disc["smooth_perimeter_mm"] == pytest.approx(70 * np.pi, rel=0.01)
    assert disc["circularity"] > 0.97 and disc["feret_max"] == pytest.approx(140, abs=2)
    z = np.arange(-15, 16)[:, None, None]
    inside = np.sqrt((2 * z) ** 2 + Y**2 + X**2) < 25
    ball = from_labels(inside, spacing=(2, 1, 1), unit="um").table("shape")
    assert ball["smooth_surface_um2"] == pytest.approx(4 * np.pi * 25**2, rel=0.02)
    assert ball["circularity"] > 0.97 and ball["feret_min_um"] == pytest.approx(50, rel=0.04)


def test_lengths_in_degrees_are_those_on_the_ground(tmp_path):
    labels = np.zeros((40, 60), np.uint8)
    labels[10, 5:55] = labels[15:35, 30] = 1
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1e-3, 0, 10, 0, -1e-3, 60)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 60, 40, 1, dtype="uint8", **place) as file:
        file.write(labels, 1)
    earth = Geod(ellps="WGS84")
    lengths = earth.inv(10, 59.99, 10.05, 59.99)[2], earth.inv(10, 59.965, 10, 59.985)[2]
    table = from_labels(tmp_path / "a.tif").table("shape")
    np.testing.assert_allclose(table["feret_max_m"], lengths, rtol=1e-3)


def test_scales_and_names_of_bands_reach_the_intensities():
    pixels = np.array([[[1, 5], [3, 6], [0, 0]]], np.uint8)
    how = {"scale": (-2.0, 1.0), "offset": (10.0, 0.0), "band_names": ("DAPI", "y")}
    table = from_labels([[1, 1, 0]], Picture(pixels=pixels, channel_axis=-1, **how)).table(BOTH)
    assert [table[f"{name}_DAPI"][0] for name in ("min", "max", "sum")] == [4, 8, 12]
    assert (table["min_y"], table["min_2"]) == (0, 5)


def test_the_usual_columns_come_first_and_alone():
    seg = segment(photograph(60, 80))
    plain = list(seg.table())
    assert list(seg.table(BOTH))[: len(plain)] == plain and "solidity" not in plain
    with pytest.raises(ValueError, match="measures must be 'shape', 'intensity' or both"):
        seg.table(["texture"])


@pytest.mark.parametrize(("image", "hs"), [(photograph(), HS), (volume(), 2)], ids=["2-D", "3-D"])
def test_tiles_give_the_same_table(bmsseg, image, hs):
    tifffile.imwrite("a.tif", image, tile=(64, 64), metadata={"axes": "YXS" if hs == HS else "ZYX"})
    line = f"a.tif --hs {hs} --save table --measures shape,intensity --exclude-border"
    whole, tiled = (segmented(bmsseg, f"{line} {more}").table for more in ("", "--tiled"))
    assert len(whole) > 3 and whole.dtype == tiled.dtype and not whole["on_border"].any()
    for name in whole.dtype.names:
        np.testing.assert_allclose(tiled[name], whole[name], atol=1e-6, err_msg=name)


def test_a_map_has_its_lengths_in_metres(tmp_path):
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 160, 160, 1, dtype="uint8", **PLACE
    ) as file:
        file.write(200 * (np.hypot(Y, X) < 30).astype("u1"), 1)
    table = segment(read_image(tmp_path / "a.tif")).table("shape")
    assert table["diameter_m"][1] == pytest.approx(600, rel=0.01)
