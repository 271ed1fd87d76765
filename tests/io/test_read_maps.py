"""Sidecars, nodata, scales, VRT and NetCDF, against GDAL and netCDF4."""

import http.server
from functools import partial
from pathlib import Path
from threading import Thread

import netCDF4
import numpy as np
import pyogrio
import pytest
import rasterio
import rasterio.shutil
import tifffile
from PIL import Image
from rasterio.rpc import RPC

from bmsseg import BmssegWarning, read_image
from tests.commands import COLOURS, launch, segmented, stripes
from tests.platforms import needs_posix
from tests.rasters import PLACE, UNPLACED, save_geotiff

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

RGB = COLOURS[stripes(3) - 1]
HEIGHTS = np.array([0, 100, 900, 2000], "i2")[stripes(3)]
NOISE = np.random.default_rng(0).integers(20, 250, (48, 48, 4), np.uint8)
WORLD = "10\r\n0\r\n0\r\n-10\r\n500005\r\n3999995\r\n"  # of the first pixel's centre
UTM = rasterio.CRS.from_user_input(PLACE["crs"])


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("image", "world"),
    [
        ("a.tif", "a.tfw"),
        ("a.png", "a.pgw"),
        ("a.jpg", "a.jgw"),
        ("a.JPG", "a.JGW"),
        ("a.bmp", "a.wld"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_world_and_projection_files(bmsseg, image, world, encoding):
    Image.fromarray(RGB).save(image, quality=100, subsampling=0)
    Path(world).write_text(WORLD)
    Path("a.prj").write_text(UTM.to_wkt(version="WKT1_ESRI"), encoding)
    result = segmented(bmsseg, image)
    assert (result.regions, result.warnings) == (3, [])
    for path in result.files.values():
        with rasterio.open(path) as raster:
            assert (raster.crs, raster.transform) == (UTM, PLACE["transform"])


@pytest.mark.parametrize(("name", "text"), [("a.pgw", "10\n0\n"), ("a.prj", "UTM, I think")])
def test_a_sidecar_that_makes_no_sense_is_named(name, text):
    Image.fromarray(RGB).save("a.png")
    Path("a.pgw").write_text(WORLD)
    Path(name).write_text(text)
    with pytest.warns(BmssegWarning, match=f"{name} .* is ignored"):
        assert read_image("a.png").crs is None


def test_aux_xml_and_an_external_mask():
    save_geotiff("a.png", HEIGHTS.astype("u2"), "PNG")
    assert (
        read_image("a.png").transform == PLACE["transform"][:6] and Path("a.png.aux.xml").exists()
    )
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False):
        save_geotiff(
            "b.tif", RGB, describe=lambda raster: raster.write_mask(HEIGHTS > 100), **UNPLACED
        )
    assert Path("b.tif.msk").exists()
    np.testing.assert_array_equal(read_image("b.tif").mask, HEIGHTS > 100)


def test_statistics_beside_a_stack_change_nothing():
    tifffile.imwrite(
        "a.tif",
        NOISE[:5].T.copy().T[..., 0].reshape(5, 6, 8),
        imagej=True,
        metadata={"axes": "ZYX"},
    )
    with rasterio.open("a.tif") as raster:
        raster.stats()
    assert Path("a.tif.aux.xml").exists() and read_image("a.tif").pixels.shape == (5, 6, 8)


@pytest.mark.parametrize("placed", [True, False])
def test_float32s_lowest_printed_with_six_digits(placed):
    values = np.where(HEIGHTS > 100, HEIGHTS, np.finfo("f4").min).astype("f4")
    tags = [
        (42113, "s", 0, "-3.40282e+38", True),
        *[(33550, "d", 3, (1.0, 1.0, 0.0), True)] * placed,
    ]
    tifffile.imwrite("a.tif", values, extratags=tags)
    tifffile.imwrite("b.tif", values)
    for picture in (read_image("a.tif"), read_image("b.tif", nodata=-3.40282e38)):
        np.testing.assert_array_equal(picture.mask, HEIGHTS > 100)


def test_a_lerc_validity_mask(bmsseg):
    save_geotiff("a.tif", np.where(HEIGHTS > 100, HEIGHTS, np.nan).astype("f4"), compress="lerc")
    np.testing.assert_array_equal(segmented(bmsseg, "a.tif").labels, stripes(3) - 1)


@pytest.mark.parametrize("route", ["", "--tiled"])
def test_a_missing_value_never_enters_a_mean(bmsseg, route):
    bands = np.dstack([HEIGHTS] * 3)
    bands[5:9, :, 1] = -9999
    save_geotiff("a.tif", bands, nodata=-9999)
    result = segmented(bmsseg, f"a.tif --save labels,table {route}")
    np.testing.assert_array_equal(result.labels == 0, bands[..., 1] == -9999)
    assert set(result.table["mean_2"]) == {100, 900, 2000}


@pytest.mark.parametrize("route", ["", "--tiled"])
def test_no_band_of_a_used_pixel_equals_nodata(bmsseg, route):
    save_geotiff(
        "a.tif", np.array([[0, 0, 0], [255, 0, 0], [0, 0, 255]], "u1")[stripes(3) - 1], nodata=0
    )
    for path in segmented(bmsseg, f"a.tif --save mean,overlay {route}").files.values():
        with rasterio.open(path) as raster:
            np.testing.assert_array_equal(raster.read_masks() > 0, [stripes(3) > 1] * 3)


def test_fill_is_hinted_at_and_left_out_on_request(bmsseg):
    save_geotiff("a.tif", np.where(stripes(3) > 1, NOISE[..., 0] + np.uint16(9000), 0))
    assert segmented(bmsseg, "a.tif").warnings[0].endswith("--nodata 0")
    result = segmented(bmsseg, "a.tif --nodata 0")
    np.testing.assert_array_equal(result.labels > 0, stripes(3) > 1)
    assert not result.warnings and result.settings["value_range"][0] > 9000
    with rasterio.open(result.files["mean"]) as raster:
        assert raster.nodata == 0
    assert "masks nothing" in segmented(bmsseg, "a.tif --nodata -9999").warnings[0]


def test_infrared_tagged_as_alpha():
    with rasterio.open(save_geotiff("a.tif", NOISE)) as raster:
        assert raster.colorinterp[3].name == "alpha"
    with pytest.warns(BmssegWarning, match="kept as data"):
        np.testing.assert_array_equal(read_image("a.tif").pixels, NOISE)
    np.testing.assert_array_equal(read_image("a.tif", alpha="mask").pixels, NOISE[..., :3])
    save_geotiff("b.tif", NOISE, **UNPLACED)
    with pytest.warns(BmssegWarning, match="keep it with alpha='band'"):
        read_image("b.tif")
    np.testing.assert_array_equal(read_image("b.tif", alpha="band").pixels, NOISE)


def test_classes_on_a_map_are_measured_not_their_colours():
    colours = {value: (*COLOURS[value], 255) for value in range(4)}
    save_geotiff(
        "a.tif", stripes(3).astype("u1"), describe=lambda raster: raster.write_colormap(1, colours)
    )
    np.testing.assert_array_equal(read_image("a.tif").pixels, stripes(3))


@pytest.mark.parametrize("route", ["", "--tiled"])
@pytest.mark.parametrize("place", [{}, UNPLACED])
def test_scale_and_offset(bmsseg, route, place):
    def describe(raster):
        raster.scales, raster.offsets = (0.01, -2), (273, 0)

    save_geotiff(
        "a.tif",
        np.dstack([HEIGHTS, HEIGHTS + stripes(48) % 2]).astype("u2"),
        describe=describe,
        **place,
    )
    result = segmented(bmsseg, f"a.tif --save labels,mean,overlay,table {route}")
    np.testing.assert_allclose(result.table["mean_1"], [274, 282, 293])
    np.testing.assert_allclose(result.table["std_2"], 1)
    for kind, scales in {"mean": (0.01, -2), "labels": (1,), "overlay": (1, 1, 1)}.items():
        with rasterio.open(result.files[kind]) as raster:
            assert (raster.scales, raster.offsets[0]) == (scales, 273 * (kind == "mean"))


def test_rpcs_stay_on_rasters_and_give_polygons_no_crs(bmsseg):
    terms = {
        f"{axis}_{part}_coeff": [1.0] + [0.0] * 19
        for axis in ("line", "samp")
        for part in ("num", "den")
    }
    ends = {
        f"{n}_{end}": 1.0
        for n in ("height", "lat", "long", "line", "samp")
        for end in ("off", "scale")
    }
    save_geotiff("a.tif", RGB, crs="EPSG:4326", transform=None, rpcs=RPC(**terms, **ends))
    result = segmented(bmsseg, "a.tif --save labels,polygons")
    assert pyogrio.read_info(result.files["polygons"])["crs"] is None
    assert "in pixels" in result.warnings[0]
    with rasterio.open(result.files["labels"]) as raster:
        assert raster.rpcs.line_num_coeff == terms["line_num_coeff"]


def test_an_overview_is_placed_too():
    with rasterio.open(save_geotiff("a.tif", HEIGHTS), "r+") as raster:
        raster.build_overviews([2, 4])
    picture = read_image("a.tif", resolution=2)
    np.testing.assert_array_equal(picture.pixels, HEIGHTS[::4, ::4])
    assert picture.transform == (40, 0, 5e5, 0, -40, 4e6)


@pytest.mark.parametrize("driver", ["JP2OpenJPEG", "HFA", "AAIGrid", "NITF", "VRT", "netCDF"])
def test_other_formats_of_gdals(driver):
    how = {"JP2OpenJPEG": {"reversible": True, "quality": 100}, "NITF": {"icords": "N"}}
    name = "a.nc" if driver == "netCDF" else "a.dat"
    rasterio.shutil.copy(save_geotiff("b.tif", HEIGHTS), name, driver=driver, **how.get(driver, {}))
    picture = read_image(name)
    np.testing.assert_array_equal(picture.pixels, HEIGHTS)
    assert picture.transform == pytest.approx(PLACE["transform"][:6])
    assert rasterio.CRS.from_wkt(picture.crs).to_epsg() == 32633


@needs_posix
@pytest.mark.parametrize("name", ["caf\udce9.tif", "http:a#b?!.tif", "é =1.tif"])
def test_any_name(name):
    Path(save_geotiff("a.tif", HEIGHTS)).rename(name)
    assert read_image(name).transform == PLACE["transform"][:6]


def test_netcdf_with_time_packing_and_south_first(bmsseg):
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, size, units in [
            ("when", 3, "days since 2000-01-01"),
            ("lat", 48, "degrees_north"),
            ("lon", 48, "degrees_east"),
        ]:
            file.createDimension(name, size)
            file.createVariable(name, "f8", name)[:] = np.arange(size) / 4
            file[name].units = units
        heat = file.createVariable("heat", "i2", ("when", "lat", "lon"), fill_value=-1)
        heat.scale_factor, heat.add_offset = 0.01, 273.0
        heat[:] = np.ma.masked_less([HEIGHTS.T / 100 + 273 + day for day in range(3)], 274.5)
        truth = heat[:][:, ::-1]
    picture = read_image("a.nc")
    np.testing.assert_array_equal(picture.mask, ~truth.mask)
    np.testing.assert_allclose(picture.pixels[picture.mask], truth.compressed(), rtol=1e-6)
    for route in ("", "--tiled"):
        result = segmented(bmsseg, f"a.nc --save labels,mean,table {route}")
        with (
            rasterio.open(result.files["labels"]) as labels,
            rasterio.open(result.files["mean"]) as mean,
        ):
            assert (labels.count, labels.transform[:6]) == (3, (0.25, 0, -0.125, 0, -0.25, 11.875))
            np.testing.assert_allclose(
                mean.read(masked=True).compressed(), truth.compressed(), rtol=1e-6
            )
        assert result.table["frame"].tolist() == [0, 0, 1, 1, 1, 2, 2, 2]


def vrt_of(source, tag="SourceFilename"):
    band = f'<SimpleSource><{tag} relativeToVRT="1">{source}</{tag}></SimpleSource>'
    band = f'<VRTRasterBand dataType="Int16" band="1">{band}</VRTRasterBand>'
    return f'<VRTDataset rasterXSize="48" rasterYSize="48">{band}</VRTDataset>'


@pytest.fixture
def server(tmp_path):
    """Serves the test's folder on loopback, and notes each request."""
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(Handler, directory=tmp_path)
    ) as running:
        Thread(target=running.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}", asked
        running.shutdown()


def test_a_vrt_reads_local_files_only_unless_allowed(server):
    address, asked = server
    save_geotiff("b.tif", HEIGHTS)
    Path("inner.vrt").write_text(vrt_of(f"{address}/b.tif"))
    Path("service.xml").write_text(
        f"<GDAL_WMS><Service><ServerUrl>{address}</ServerUrl></Service></GDAL_WMS>"
    )
    remote = [
        f"/vsicurl/{address}/b.tif",
        f"/vsizip//vsicurl/{address}/b.zip/b.tif",
        f"WMS:{address}",
        f'NETCDF:"{address}/a":b',
    ]
    for source in [*remote, "inner.vrt", "service.xml"]:
        for tag in ("SourceFilename", "sourcefilename"):
            Path("a.vrt").write_text(vrt_of(source, tag))
            with pytest.raises(ValueError, match=r"not a local image.*allow_remote=True"):
                read_image("a.vrt")
    assert not asked
    # In a process of its own, as GDAL holds the lock that this one's server needs.
    process = launch("segment", "inner.vrt", "--allow-remote", env={"no_proxy": "127.0.0.1"})
    assert process.communicate()[0].startswith("3 regions") and asked


@pytest.mark.parametrize(
    ("source", "cause"),
    [("gone.tif", "gone.tif is missing"), ("a.vrt", "its own sources"), ("<", "not well-formed")],
)
def test_a_broken_vrt(source, cause):
    Path("a.vrt").write_text(vrt_of(source))
    with pytest.raises(ValueError, match=cause):
        read_image("a.vrt")


def test_an_uploaded_vrt_reaches_no_file():
    data = vrt_of(Path(save_geotiff("b.tif", HEIGHTS)).absolute()).encode()
    with pytest.raises(ValueError, match="only by its path"):
        read_image(data)
