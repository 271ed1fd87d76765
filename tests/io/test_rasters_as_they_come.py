"""Gaps in single bands, float alpha, ENVI's cubes, and bands of different pixel sizes."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from rasterio.enums import ColorInterp
from rasterio.warp import reproject

from bmsseg import BmssegWarning, from_labels, read_image, segment, segment_folder
from tests.commands import segmented
from tests.rasters import PLACE, save_geotiff
from tests.strategies import quick

Y, X = np.indices((90, 120))
FIELDS = 1 + Y // 30 * 4 + X // 30


def fields(bands, dtype="i2", truth=FIELDS):
    rng = np.random.default_rng(1)
    levels = np.transpose([rng.permutation(np.linspace(500, 3500, 13)) for _ in range(bands)])
    return (levels[truth] + rng.normal(0, 20, (*truth.shape, bands))).astype(dtype)


@pytest.mark.parametrize("tiled", ["", "--tiled"])
@pytest.mark.parametrize(("dtype", "nodata"), [("i2", -32768), ("u2", 0), ("f4", np.nan)])
@pytest.mark.parametrize("gap", [np.s_[:], np.s_[5:]], ids=["empty", "nearly empty"])
def test_an_empty_band_is_passed_over(bmsseg, gap, dtype, nodata, tiled):
    cube = fields(5, dtype)
    cube[gap, :, 2] = nodata
    save_geotiff("a.tif", cube, nodata=nodata, tiled=True)
    done = segmented(bmsseg, f"a.tif {tiled} --save labels,mean,table,overlay,preview")
    np.testing.assert_array_equal(done.labels, FIELDS)
    assert ["band 3" in warning for warning in done.warnings] == [True]
    assert np.isnan(done.table["mean_3"][4:]).all() and not np.isnan(done.table["mean_2"]).any()
    with rasterio.open(done.files["mean"]) as mean:
        assert (mean.read_masks()[:, -1, -1] > 0).tolist() == [True, True, False, True, True]


@pytest.mark.parametrize("tiled", ["", "--tiled"])
@pytest.mark.parametrize("stacked", [False, True])
def test_nodata_counts_in_the_bands_in_use(bmsseg, stacked, tiled):
    truth = np.tile(FIELDS, (7, 5))
    cube = fields(3, truth=truth)
    cube[:40, :, 2], cube[100:104, :, 0] = -9999, -9999
    parts = {f"{n}.tif": cube[..., n] for n in range(3)} if stacked else {"a.tif": cube}
    names = " ".join(save_geotiff(*part, nodata=-9999, tiled=True) for part in parts.items())
    line = f"{names} {'--stack bands' * stacked} {tiled} --hs 4 --measures intensity"
    done = segmented(bmsseg, f"{line} --bands 1,2 --save labels,table")
    np.testing.assert_array_equal(done.labels > 0, cube[..., 0] != -9999)
    third = np.ma.masked_equal(cube[..., 2], -9999)
    for measure in ("mean", "std", "min", "max"):
        own = [getattr(third[done.labels == label], measure)() for label in range(1, 45)]
        expected = [np.nan if value is np.ma.masked else value for value in own]
        np.testing.assert_allclose(done.table[f"{measure}_3"][:44], expected, rtol=1e-5)
    everywhere = segmented(bmsseg, f"{line} --save labels,table").labels
    np.testing.assert_array_equal(everywhere > 0, (cube != -9999).all(-1))


def test_a_pictures_mask_hides_a_pixel_that_lacks_any_band(tmp_path):
    cube = fields(3)
    cube[:10, :, 2], cube[-5:] = -9999, -9999
    picture = read_image(save_geotiff(tmp_path / "a.tif", cube, nodata=-9999))
    np.testing.assert_array_equal(picture.mask, (cube != -9999).all(-1))
    np.testing.assert_array_equal(picture.band_masks, cube != -9999)
    np.testing.assert_array_equal(segment(picture, bands=[1, 2]).labels > 0, Y < 85)


@quick
@given(st.integers(0, 999), st.sampled_from([0.05, 0.5, 0.95]), st.booleans())
@pytest.mark.filterwarnings("ignore::bmsseg.BmssegWarning")
def test_each_band_is_measured_where_it_has_values(seed, share, by_nan):
    rng = np.random.default_rng(seed)
    labels, values = rng.integers(1, 4, (6, 7)), rng.normal(50, 9, (6, 7, 3))
    gaps = rng.random(values.shape) < [0, share, share]
    image = np.ma.array(values, mask=gaps)
    table = from_labels(labels, image.filled(np.nan) if by_nan else image).table("intensity")
    for row, label in enumerate(table["label"]):
        own = image[labels == label]
        assert table["area"][row] == len(own)
        for measure in ("mean", "std", "min", "max", "sum"):
            expected = np.ma.filled(getattr(own, measure)(0), 0 if measure == "sum" else np.nan)
            found = [table[f"{measure}_{band}"][row] for band in (1, 2, 3)]
            np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_poster_keeps_a_band_with_gaps():
    cube = fields(3, "f4")
    cube[:30, :, 2] = np.nan
    assert not np.isnan(segment(cube, bands=[1, 2]).mean_image(colors=1)).any()


@pytest.mark.parametrize("opaque", [1, 255, 65535])
@pytest.mark.parametrize("bands", [3, 5])
def test_alpha_in_floats_masks(tmp_path, bands, opaque):
    def describe(raster):
        raster.colorinterp = [ColorInterp.undefined] * bands + [ColorInterp.alpha]

    inside = X + Y > 40
    mosaic = np.dstack([fields(bands) * inside[..., None] / 1e4, inside * opaque]).astype("f4")
    picture = read_image(save_geotiff(tmp_path / "a.tif", mosaic, describe=describe))
    assert picture.pixels.shape[-1] == bands
    np.testing.assert_array_equal(segment(picture).labels > 0, inside)


def write_envi(cube, name="cube.img", header="cube.hdr", interleave="bsq", order="<", more=""):
    """By ENVI's description of its header, and without GDAL."""
    axes = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave]
    Path(name).write_bytes(cube.transpose(axes).astype(f"{order}i2").tobytes())
    lines, samples, bands = cube.shape
    Path(header).write_text(
        f"ENVI\nsamples = {samples}\nlines = {lines}\nbands = {bands}\nheader offset = 0\n"
        f"file type = ENVI Standard\ndata type = 2\ninterleave = {interleave}\n"
        f"byte order = {int(order == '>')}\n{more}"
    )


@pytest.mark.parametrize(
    ("name", "header", "interleave", "order"),
    [
        ("cube.img", "cube.hdr", "bsq", "<"),
        ("cube", "cube.hdr", "bil", ">"),
        ("cube.dat", "cube.dat.hdr", "bip", "<"),
    ],
)
def test_an_envi_cube_is_read_by_either_file(bmsseg, name, header, interleave, order):
    cube = fields(6)
    cube[0, 0, 0] = 2815  # the bytes with which JPEG XL begins
    write_envi(cube, name, header, interleave, order)
    for path in (name, header):
        np.testing.assert_array_equal(read_image(path).pixels, cube)
    np.testing.assert_array_equal(segmented(bmsseg, f"{name} --tiled").labels, FIELDS)


def test_an_envi_header_gives_the_place_the_names_and_nodata(bmsseg):
    cube = fields(2)
    cube[:3] = -50
    place = "map info = {UTM, 1, 1, 500000, 4000000, 10, 10, 33, North, WGS-84}\n"
    write_envi(cube, more=f"{place}band names = {{red, nir}}\ndata ignore value = -50\n")
    picture = read_image("cube.img")
    assert (picture.band_names, picture.transform) == (("red", "nir"), PLACE["transform"][:6])
    np.testing.assert_array_equal(picture.mask, Y >= 3)


def test_a_cube_is_one_image_of_a_batch_and_its_header_counts(bmsseg):
    Path("in").mkdir()
    statuses = []
    for more in ("", "", "band names = {a, b}\n"):
        if more or not statuses:
            write_envi(fields(2), "elsewhere" if more else "in/cube.img", "in/cube.hdr", more=more)
        statuses += [(row.input, row.status) for row in segment_folder("in", "out", jobs=1)]
    assert statuses == [("cube.img", status) for status in ("done", "skipped", "done")]


def test_a_broken_cube_gets_one_line(bmsseg):
    write_envi(fields(2))
    Path("cube.img").write_bytes(Path("cube.img").read_bytes()[:-100])
    assert ["cut short" in line for line in bmsseg("segment cube.img").err] == [True]
    Path("cube.img").unlink()
    assert ["not beside it" in line for line in bmsseg("segment cube.hdr").err] == [True]


def coarse(name, values, step, shift=0, **how):
    moved = PLACE["transform"] * rasterio.Affine.translation(shift, 0)
    return save_geotiff(name, values, transform=moved * rasterio.Affine.scale(step), **how)


@pytest.mark.parametrize("step", [2, 6, 1.5])
def test_coarser_bands_come_on_the_finest_grid_as_gdal_warps_them(bmsseg, step):
    cube = fields(3, "u2")
    small = np.random.default_rng(0).integers(1, 99, (round(90 / step), round(120 / step), 2), "u2")
    small[2, 3, 0] = 0
    files = [coarse("a.tif", small, step, nodata=0), save_geotiff("b.tif", cube[..., 0])]
    picture, warped = read_image(files, stack="bands"), np.zeros((2, 90, 120), "u2")
    with rasterio.open("a.tif") as source:
        # A hair's shift settles the centres that lie on a coarse pixel's edge.
        target = PLACE["transform"] * rasterio.Affine.translation(1e-6, 1e-6)
        reproject(rasterio.band(source, [1, 2]), warped, dst_transform=target, dst_crs=source.crs)
    np.testing.assert_array_equal(picture.pixels, np.dstack([*warped, cube[..., 0]]))
    np.testing.assert_array_equal(picture.mask, warped[0] > 0)
    assert picture.transform == PLACE["transform"][:6]


def test_bands_of_two_sizes_in_tiles(bmsseg):
    cube = fields(2, "u2", np.tile(FIELDS, (7, 5)))
    save_geotiff("a.tif", cube[..., 0], tiled=True), coarse("b.tif", cube[::2, ::2, 1], 2)
    whole, tiled = (
        segmented(bmsseg, f"a.tif b.tif --stack bands --hs 4 {t}") for t in ("", "--tiled")
    )
    assert whole.regions == 12 * 35
    np.testing.assert_array_equal(tiled.labels, whole.labels)


def test_a_band_of_another_area_is_refused(bmsseg):
    save_geotiff("a.tif", fields(1)), coarse("b.tif", fields(1)[::2, ::2], 2, shift=10)
    assert "cannot stack b.tif" in bmsseg("segment a.tif b.tif --stack bands").err[0]


def test_two_dates_keep_their_bands_names(tmp_path):
    def named(raster):
        raster.descriptions = "B04", "B08"

    files = [save_geotiff(tmp_path / f"{d}.tif", fields(2), describe=named) for d in ("d1", "d2")]
    picture = read_image(files, stack="bands")
    assert picture.band_names == ("d1 B04", "d1 B08", "d2 B04", "d2 B08")
    assert "mean_d2_B08" in segment(picture, bands=["d1 B08"]).table()


def test_an_array_with_an_empty_band():
    cube = fields(5, "f4")
    cube[..., 0] = np.nan
    with pytest.warns(BmssegWarning, match="band 1, where most values are missing"):
        np.testing.assert_array_equal(segment(cube).labels, FIELDS)
