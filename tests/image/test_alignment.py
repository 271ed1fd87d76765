"""A mask with a place of its own is laid on the image by that place."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
import SimpleITK
import tifffile
from PIL import Image
from rasterio.vrt import WarpedVRT

from bmsseg import Picture, read_image, segment
from tests.commands import segmented

PLACE = "EPSG:32633", (10, 0, 5e5, 0, -10, 5e6)
RNG = np.random.default_rng(0)
PATCHES = RNG.integers(0, 2, (9, 9), np.uint8).repeat(8, 0).repeat(8, 1)
SLIDE = np.full((256, 384), 230, np.uint8)
SLIDE[64:192, 128:320] = 90


def save_map(name, pixels, crs, transform):
    place = {"crs": crs, "transform": rasterio.Affine(*transform), "dtype": pixels.dtype}
    with rasterio.open(name, "w", "GTiff", *pixels.shape[::-1], 1, **place) as raster:
        raster.write(pixels, 1)


def save_slide():
    with tifffile.TiffWriter("slide.ome.tif") as slide:
        slide.write(SLIDE, subifds=2, tile=(64, 64), metadata={"axes": "YX"})
        for step in 2, 4:
            slide.write(SLIDE[::step, ::step], subfiletype=1, tile=(64, 64))


@pytest.mark.parametrize("tiled", ["", "--tiled"])
@pytest.mark.parametrize(
    "place",
    [
        (PLACE[0], (10, 0, 500130, 0, -10, 5000070)),
        (PLACE[0], (23, 4, 499700, 3, -21, 5000100)),
        ("EPSG:4326", (1.3e-4, 0, 15.001, 0, -1e-4, 45.153)),
    ],
    ids=["moved", "turned and coarser", "in degrees"],
)
def test_on_a_map_as_gdal_warps_it(bmsseg, place, tiled):
    save_map("a.tif", np.full((72, 72), 9, np.uint8), *PLACE)
    save_map("mask.tif", PATCHES, *place)
    onto = {"crs": PLACE[0], "transform": rasterio.Affine(*PLACE[1]), "width": 72, "height": 72}
    with rasterio.open("mask.tif") as mask, WarpedVRT(mask, tolerance=1e-6, **onto) as warped:
        expected = warped.read(1) > 0
    used = segmented(bmsseg, f"a.tif --mask mask.tif --save labels {tiled}").labels > 0
    assert expected.mean() > 0.2 and (used != expected).sum() <= 3
    in_python = segment(read_image("a.tif"), mask=read_image("mask.tif"))
    np.testing.assert_array_equal(in_python.labels > 0, used)


def test_a_batch_lays_one_mask_on_each_tile(bmsseg):
    Path("tiles").mkdir()
    save_map("mask.tif", PATCHES, *PLACE)
    for left in 0, 36:
        save_map(
            f"tiles/{left}.tif",
            0 * PATCHES[:, :36],
            PLACE[0],
            (10, 0, 5e5 + 10 * left, 0, -10, 5e6),
        )
    assert bmsseg("batch tiles --mask mask.tif --save labels -j 1").status == 0
    halves = [tifffile.imread(f"segmented/{left}.labels.tif") for left in (0, 36)]
    np.testing.assert_array_equal(np.hstack(halves) > 0, PATCHES > 0)


def test_markers_follow_their_place_too(bmsseg):
    save_map("a.tif", np.tile(np.uint8([20, 200]).repeat(36), (72, 1)), *PLACE)
    save_map("marks.tif", np.uint8([[3, 0, 0, 7]]), PLACE[0], (100, 0, 500160, 0, -100, 4999700))
    labels = segmented(bmsseg, "a.tif --markers marks.tif --save labels").labels
    np.testing.assert_array_equal(labels, np.tile(np.repeat([3, 7], 36), (72, 1)))


@pytest.mark.parametrize("tiled", ["", "--tiled"])
def test_tissue_found_at_a_smaller_level_masks_the_full_size(bmsseg, tiled):
    save_slide()
    small = segmented(bmsseg, "slide.ome.tif --resolution 2 --regions 2 --save cutout -o small")
    done = segmented(
        bmsseg, f"slide.ome.tif --mask '{small.files['cutout']}' --save labels {tiled}"
    )
    np.testing.assert_array_equal(done.labels > 0, SLIDE == 90)


def test_a_mask_of_no_level_is_still_refused(bmsseg):
    save_slide()
    Image.fromarray(SLIDE[::8, ::8]).save("mask.png")
    assert "mask must be of shape" in bmsseg("segment slide.ome.tif --mask mask.png").err[-1]


def test_by_the_size_of_the_pixels():
    image = Picture(pixels=0 * PATCHES, spacing=(250, 250), unit="nm")
    mask = Picture(pixels=PATCHES[::8, ::8], spacing=(2, 2), unit="um")
    np.testing.assert_array_equal(segment(image, mask=mask).labels > 0, PATCHES > 0)


def test_in_a_patient_as_itk_resamples_it(bmsseg):
    flipped = np.array([[0, 3.0, 0, -8.2], [-3, 0, 0, 30.3], [0, 0, 2, 1.3], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(np.ones((20, 16, 8), "u1"), np.diag([2, 2, 3, 1.0])), "a.nii")
    nibabel.save(nibabel.Nifti1Image(RNG.integers(0, 2, (9, 12, 9), "u1"), flipped), "mask.nii")
    mask, image = map(SimpleITK.ReadImage, ("mask.nii", "a.nii"))
    laid = SimpleITK.Resample(mask, image, interpolator=SimpleITK.sitkNearestNeighbor)
    used = segmented(bmsseg, "a.nii --mask mask.nii --save labels").labels > 0
    assert used.any() and np.array_equal(used, SimpleITK.GetArrayFromImage(laid) > 0)


def test_outlines_of_a_smaller_level_are_in_full_size_pixels(bmsseg):
    save_slide()
    files = segmented(bmsseg, "slide.ome.tif --resolution 2 --save geojson,polygons").files
    feature = json.loads(Path(files["geojson"]).read_text())["features"][1]
    polygon = shapely.from_wkb(pyogrio.raw.read(files["polygons"])[2][1])
    assert (
        shapely.geometry.shape(feature["geometry"]).bounds == polygon.bounds == (128, 64, 320, 192)
    )


def test_jpeg_blurs_a_mask_harmlessly_and_markers_badly(bmsseg):
    disc = np.hypot(*np.indices((48, 48)) - 20) < 13
    Image.fromarray(np.uint8(255 * disc)).save("disc.jpg")
    used = segmented(bmsseg, "photo.png --mask disc.jpg --save labels").labels > 0
    np.testing.assert_array_equal(used, disc)
    (error,) = bmsseg("segment photo.png --markers disc.jpg").err
    assert "disc.jpg is a JPEG" in error and "PNG" in error


def test_spacing_keeps_the_files_unit(bmsseg):
    tifffile.imwrite("a.tif", SLIDE, imagej=True, resolution=(1, 1), metadata={"unit": "um"})
    table = segmented(bmsseg, "a.tif --spacing 0.5,0.5 --save table").table
    np.testing.assert_array_equal(table["area_um2"], table["area"] / 4)
