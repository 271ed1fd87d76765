"""Labels and images, reopened by GDAL, OpenCV, Pillow and tifffile."""

import json
import shutil
import subprocess

import cv2
import numpy as np
import pytest
import rasterio
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from bmsseg.image.picture import Picture
from bmsseg.io.read import read_image
from tests.writing import read_record, write_image, write_labels

pytestmark = pytest.mark.filterwarnings("error::bmsseg.base.errors.BmssegWarning")

RNG = np.random.default_rng(3)
MASK = RNG.random((9, 11)) > 0.3
TRANSFORMS = [rasterio.Affine(10, 0, 5e5, 0, -10, 4e6), rasterio.Affine(8, 3, 5e5, 3, -8, 4e6)]
CUSTOM_CRS = "+proj=laea +lat_0=51.5 +lon_0=9.25 +ellps=GRS80 +units=m"


def geotiff(path, transform=TRANSFORMS[0], dtype="int16", nodata=-9999):
    place = {"crs": CUSTOM_CRS, "transform": transform, "nodata": nodata, "endianness": "big"}
    with rasterio.open(path, "w", "GTiff", 11, 9, 1, dtype=dtype, **place) as raster:
        raster.write(np.where(MASK, 7, nodata).astype(dtype), 1)
    return read_image(path)


@pytest.mark.parametrize(("count", "dtype"), [(0, "u2"), (65535, "u2"), (90_000, "u4")])
def test_labels_are_intact(count, dtype, tmp_path):
    labels = np.arange(1, 90_001, dtype=np.int32).reshape(300, 300).clip(0, count)
    write_labels(tmp_path / "a.tif", labels, settings={})
    with Image.open(tmp_path / "a.tif") as image:
        np.testing.assert_array_equal(image, labels)
    np.testing.assert_array_equal(
        read_image(tmp_path / "a.tif").pixels, labels.astype(dtype), strict=True
    )


def test_settings_come_back(tmp_path):
    given = {"hs": np.float32(8), "hr": (0.1, 0.2), "mask": "ü=1\nslices=9\\u.png", "level": None}
    write_labels(tmp_path / "a.tif", MASK.astype(np.int32), settings=given)
    record = read_record(tmp_path / "a.tif")
    assert (record["format"], record["settings"]) == (1, {**given, "hr": [0.1, 0.2]})
    assert read_image(tmp_path / "a.tif").pixels.shape == MASK.shape


@pytest.mark.parametrize("shape", [(3, 5, 6), (7, 5, 3), (4, 5, 1), (2, 1, 1)])
@pytest.mark.parametrize("top", [9, 100_000])
def test_volume_keeps_its_spacing(shape, top, tmp_path):
    labels = RNG.integers(top - 5, top, shape, np.int32)
    source = Picture(pixels=labels, spacing=(2.5, 0.325, 0.108), unit="µm")
    write_labels(tmp_path / "a.tif", labels, settings={}, source=source)
    picture = read_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(picture.pixels, labels)
    assert (picture.channel_axis, picture.unit) == (None, "µm")
    assert picture.spacing == pytest.approx(source.spacing)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert (tiff.series[0].axes, tiff.imagej_metadata["spacing"]) == ("ZYX", 2.5)


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="GDAL's tools are not installed")
@pytest.mark.parametrize("transform", TRANSFORMS)
def test_geotiff_outputs_keep_their_place(transform, tmp_path):
    source = geotiff(tmp_path / "in", transform)
    write_labels(tmp_path / "labels", MASK.astype(np.int32), settings={"hs": 8}, source=source)
    write_image(tmp_path / "mean", source.pixels * 0, channel_axis=None, mask=MASK, source=source)
    overlay = np.zeros((9, 11, 3), np.uint8)
    write_image(tmp_path / "overlay", overlay, channel_axis=-1, mask=MASK, source=source)

    def info(name):
        done = subprocess.run(["gdalinfo", "-json", tmp_path / name], capture_output=True)
        assert done.stderr == b""
        return json.loads(done.stdout)

    original = info("in")
    for name, nodata in {"labels": 0, "mean": -9999, "overlay": None}.items():
        written = info(name)
        assert written["coordinateSystem"] == original["coordinateSystem"]
        assert written["geoTransform"] == original["geoTransform"]
        assert written["bands"][0].get("noDataValue") == nodata
        with rasterio.open(tmp_path / name) as raster:
            np.testing.assert_array_equal(raster.dataset_mask() > 0, MASK)


@pytest.mark.parametrize(("dtype", "nodata"), [("uint8", 0), ("uint8", 255), ("float32", 0)])
def test_a_mean_that_equals_nodata_stays_visible(dtype, nodata, tmp_path):
    source = geotiff(tmp_path / "in", dtype=dtype, nodata=nodata)
    mean = np.full((9, 11), nodata, dtype)
    write_image(tmp_path / "out", mean, channel_axis=None, mask=MASK, source=source)
    picture = read_image(tmp_path / "out")
    np.testing.assert_array_equal(picture.mask, MASK)
    np.testing.assert_allclose(picture.pixels, mean.astype(float), atol=1)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("masked", [False, True])
def test_png_as_opencv_reads_it(dtype, masked, tmp_path):
    rgb = RNG.integers(0, np.iinfo(dtype).max, (9, 11, 3), dtype)
    write_image(tmp_path / "a.png", rgb[::-1], channel_axis=-1, mask=MASK if masked else None)
    read = cv2.imread(str(tmp_path / "a.png"), cv2.IMREAD_UNCHANGED)
    np.testing.assert_array_equal(read[..., 2::-1], rgb[::-1])
    if masked:
        np.testing.assert_array_equal(read[..., 3], MASK * np.iinfo(dtype).max)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    shape=st.lists(st.integers(2, 5), min_size=2, max_size=3).map(tuple),
    bands=st.sampled_from([(), (2,), (3,), (4,), (7,)]),
    dtype=st.sampled_from(["u1", "u2", ">u2", "i2", "i8", "f2", "f4", "f8"]),
    masked=st.booleans(),
    spaced=st.booleans(),
)
def test_any_image_comes_back(shape, bands, dtype, masked, spaced, tmp_path_factory):
    rng = np.random.default_rng(0)
    pixels = rng.integers(0, 200, shape + bands).astype(dtype)
    mask = rng.random(shape) > 0.4 if masked else np.ones(shape, bool)
    source = Picture(pixels=pixels, spacing=(2.0,) * len(shape) if spaced else None)
    options = {"channel_axis": -1 if bands else None, "source": source}
    path = tmp_path_factory.getbasetemp() / "any image"
    write_image(path, pixels, mask=mask, **options)

    is_png = len(shape) == 2 and bands in ((), (3,)) and "u" in dtype
    assert path.read_bytes().startswith(b"\x89PNG") == is_png
    picture = read_image(path)
    assert (picture.pixels.shape, picture.channel_axis) == (pixels.shape, options["channel_axis"])
    np.testing.assert_array_equal(True if picture.mask is None else picture.mask, mask)
    np.testing.assert_array_equal(picture.pixels[mask], pixels[mask])
    assert picture.spacing == (None if is_png else source.spacing)
