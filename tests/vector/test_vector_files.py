"""The vector outputs of the command, each read by another's reader."""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import roifile
import shapely
import tifffile
from PIL import Image
from rasterio.features import rasterize
from skimage.metrics import peak_signal_noise_ratio

from benchmarks.svg import drawn
from tests.commands import files_under
from tests.shapes import pixels_as_shape

HERE = Path(__file__).parent
PHOTO = HERE.parents[1] / "images" / "photo.png"
UTM = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 500_000, 0, -10, 0)}


@pytest.fixture
def scene(bmsseg):
    """scene.png: a background with a ring in it, a core in that, and a transparent corner."""
    y, x = np.indices((48, 64))
    radius = np.hypot(y - 22, x - 30)
    grey = np.select([radius < 7, radius < 16], [250, 120], 20)
    Image.fromarray(np.dstack([grey, 255 * (x + y > 9)]).astype("u1")).save("scene.png")
    return grey.astype("u1")


def save_placed(path, pixels, **place):
    with rasterio.open(
        path, "w", "GTiff", *pixels.shape[::-1], 1, dtype="uint8", **place
    ) as raster:
        raster.write(pixels, 1)
        raster.update_tags(AREA_OR_POINT="Point")


def features_in(path):
    meta, _, geometry, fields = pyogrio.raw.read(path)
    return shapely.from_wkb(geometry), dict(zip(meta["fields"], fields, strict=True))


def roi_as_shape(roi):
    shape = shapely.Polygon()
    for ring in roi.coordinates(multi=True):
        shape ^= shapely.Polygon(ring)
    return shape


@pytest.mark.parametrize("more", ["", "--markers strokes.npy"])
def test_all_outputs_outline_the_labels(bmsseg, scene, more):
    strokes = np.zeros_like(scene, int)
    strokes[22, 30], strokes[40, 60], strokes[22, 42] = 70_000, 70_000, 5
    np.save("strokes.npy", strokes)
    assert bmsseg(f"segment scene.png -o . --save labels,table,polygons,geojson,rois {more}").out
    labels = tifffile.imread("scene.labels.tif")
    table = np.genfromtxt("scene.table.csv", delimiter=",", names=True)
    assert table["label"].tolist() == ([5, 70_000] if more else [1, 2, 3])
    truth = [pixels_as_shape(labels == name) for name in table["label"]]
    for name in ("scene.polygons.gpkg", "scene.regions.geojson"):
        shapes, fields = features_in(name)
        assert shapely.is_valid(shapes).all()
        assert shapely.equals(shapes, truth).all()
        np.testing.assert_array_equal(shapely.length(shapes), fields["perimeter"])
        for column in table.dtype.names:
            np.testing.assert_allclose(fields[column], table[column])
    rois = roifile.roiread("scene.rois.zip")
    assert [int(roi.name) for roi in rois] == table["label"].tolist()
    assert shapely.equals(list(map(roi_as_shape, rois)), truth).all()
    first = json.loads(Path("scene.regions.geojson").read_text())["features"][0]["properties"]
    assert (first["objectType"], first["measurements"]["area"]) == ("annotation", truth[0].area)


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="GDAL's tools are not installed")
def test_polygons_are_placed_and_keep_holes(bmsseg):
    save_placed("a.tif", np.pad(np.full((8, 8), 200, "u1"), 8), **UTM)
    assert bmsseg("segment a.tif -o . --save polygons").status == 0
    done = subprocess.run(["ogrinfo", "-al", "a.polygons.gpkg"], capture_output=True, text=True)
    assert done.stderr == ""
    assert 'ID["EPSG",32633]' in done.stdout
    assert '"format": 1' in done.stdout
    ring, core = (shapely.from_wkt(x) for x in done.stdout.splitlines() if "POLYGON ((" in x)
    assert core.equals(shapely.box(500_080, -160, 500_160, -80))
    assert ring.equals(shapely.box(500_000, -240, 500_240, 0) - core)


def test_geojson_of_a_map_is_in_longitude_and_latitude(bmsseg, scene):
    save_placed("a.tif", scene, **UTM)
    assert bmsseg("segment a.tif -o . --save geojson").status == 0
    shapes, fields = features_in("a.regions.geojson")
    # The zone's meridian meets the equator at the corner, where UTM shrinks lengths by 0.9996.
    expected = 15, -480 / 0.9996 / 110_574.3, 15 + 640 / 0.9996 / 111_319.5, 0
    np.testing.assert_allclose(shapes[0].bounds, expected, atol=1e-8)
    assert shapes[0].exterior.is_ccw
    assert not shapes[0].interiors[0].is_ccw
    assert fields["perimeter_m"].tolist() == (10 * fields["perimeter"]).tolist()


def test_a_series_has_each_frame_in_its_plane(bmsseg, scene):
    tifffile.imwrite("a.tif", np.stack([scene, scene[::-1]]), imagej=True, metadata={"axes": "TYX"})
    assert bmsseg("segment a.tif -o . --save labels,geojson,rois").status == 0
    labels = tifffile.imread("a.labels.tif")
    features = json.loads(Path("a.regions.geojson").read_text())["features"]
    assert [each["geometry"]["plane"]["t"] for each in features] == [0, 0, 0, 1, 1, 1]
    for name, roi in enumerate(roifile.roiread("a.rois.zip"), 1):
        assert roi_as_shape(roi).equals(pixels_as_shape(labels[roi.position - 1] == name))
    assert "not a time series" in bmsseg("segment a.tif --save svg").err[0]


@pytest.mark.parametrize("more", ["", "--model nuclei"])
def test_tiles_give_the_features_of_a_run_in_memory(bmsseg, monkeypatch, more):
    monkeypatch.setattr("bmsseg.io.writers.polygons._LEAST_BATCH", 10)
    monkeypatch.setattr("bmsseg.vector.tracing._LENGTH_AT_ONCE", 9000)
    cells = np.array(Image.open(PHOTO.with_name("nuclei.png")).convert("L"))[:256, :256]
    save_placed("a.tif", np.tile(cells, (7, 7) if more else (4, 4))[90:, 70:], tiled=True, **UTM)
    line = f"segment a.tif --save labels,polygons,geojson {more or '--hs 4'}"
    assert bmsseg(f"{line} -o whole").status == bmsseg(f"{line} -o tiles --tiled").status == 0
    assert len(files_under("tiles")) == 3
    for name in ("a.regions.geojson", "a.polygons.gpkg"):
        (whole, expected), (tiles, found) = (features_in(Path(f, name)) for f in ("whole", "tiles"))
        assert shapely.equals_exact(whole, tiles).all()
        for column in expected:
            np.testing.assert_allclose(found[column], expected[column], atol=1e-9)
    labels = tifffile.imread("tiles/a.labels.tif")
    filled = rasterize(
        zip(tiles, found["label"], strict=True), labels.shape, transform=UTM["transform"]
    )
    np.testing.assert_array_equal(filled, labels)


def test_chromium_draws_the_svg_like_the_mean_image(bmsseg, browser):
    assert bmsseg("segment -o . --save mean,svg", str(PHOTO)).status == 0
    photo, svg = np.array(Image.open(PHOTO).convert("RGB")), Path("photo.mean.svg").resolve()
    rgba = drawn(browser, svg, photo.shape)
    assert rgba[..., 3].min() >= 250  # no hairline
    mean = peak_signal_noise_ratio(photo, np.array(Image.open("photo.mean.png")))
    assert peak_signal_noise_ratio(photo, rgba[..., :3]) > mean - 1
    assert svg.stat().st_size < 300_000


def test_no_regions_give_empty_files(bmsseg):
    Image.new("RGBA", (8, 8)).save("a.png")
    assert bmsseg("segment a.png -o . --save polygons,geojson,rois,svg").status == 0
    assert pyogrio.read_info("a.polygons.gpkg")["features"] == 0
    assert pyogrio.read_info("a.regions.geojson")["features"] == 0
    assert roifile.roiread("a.rois.zip") == []
    assert not ElementTree.parse("a.mean.svg").findall(".//{*}path")


@pytest.mark.parametrize("kind", ["polygons", "geojson", "rois", "svg"])
def test_a_volume_is_refused(bmsseg, kind):
    tifffile.imwrite("a.tif", np.zeros((6, 9, 9), "u1"), imagej=True, metadata={"axes": "ZYX"})
    for more in ("", "--tiled") if kind != "svg" else ("",):
        (error,) = bmsseg(f"segment a.tif --save {kind} {more}").err
        assert "not a volume" in error


def test_what_a_format_cannot_hold_is_refused(bmsseg, monkeypatch):
    np.save("long.npy", np.zeros((1, 61_000), "u1"))
    assert "60,535" in bmsseg("segment long.npy --save rois").err[0]
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    assert "bmsseg[geo]" in bmsseg("segment photo.png --save polygons").err[0]
    assert bmsseg("segment photo.png --save geojson,rois,svg").status == 0


def test_stored_files_of_format_1_say_what_new_ones_say(bmsseg, scene):
    assert bmsseg("segment scene.png -o . --save geojson,rois,svg").status == 0
    stored, new = (features_in(n) for n in (HERE / "format-1.geojson", "scene.regions.geojson"))
    assert shapely.equals(stored[0], new[0]).all()
    assert list(stored[1]) == [name for name in new[1] if name in stored[1]]
    stored, new = (roifile.roiread(name) for name in (HERE / "format-1.zip", "scene.rois.zip"))
    assert [(roi.name, roi_as_shape(roi)) for roi in stored] == [
        (roi.name, roi_as_shape(roi)) for roi in new
    ]
    stored, new = (
        [
            (path.get("id"), path.get("fill"))
            for path in ElementTree.parse(name).findall(".//{*}path")
        ]
        for name in (HERE / "format-1.svg", "scene.mean.svg")
    )
    assert stored == new
