"""GeoJSON and true sizes on the Earth, against GEOS and against GeographicLib in pyproj."""

import json
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import rasterio.shutil
import shapely

from tests.commands import segmented

GEOD = pyproj.Geod(ellps="WGS84")
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=39.25 +lon_0=18 +ellps=WGS84"
# A frame, a square within it, and a smaller square within that, on 60 × 120 pixels.
IMAGE = np.full((60, 120), 40, np.uint8)
IMAGE[10:50, 20:100], IMAGE[24:40, 50:80] = 200, 110
MAPS = {
    "across 180°": ("EPSG:32760", (100, 0, 814000, 0, -100, 8140000)),
    "round the north pole": ("EPSG:3413", (20000, 0, -1203000, 0, -20000, 607000)),
    "round the south pole": ("EPSG:3031", (20000, 0, -1203000, 0, -20000, 607000)),
    "a corner on the pole": ("EPSG:3031", (20000, 0, -1000000, 0, -20000, 480000)),
    "east of 180°": ("EPSG:4326", (0.25, 0, 200, 0, -0.25, 30)),
    "0 to 360°": ("EPSG:4326", (3, 0, 0, 0, -3, 90)),
    "−180 to 180°": ("EPSG:4326", (3, 0, -180, 0, -3, 90)),
    "centres from −180°": ("EPSG:4326", (3, 0, -181.5, 0, -2.5, 75)),
    "long edges": ("EPSG:32633", (1100, 0, 4e5, 0, -1100, 67e5)),
    "Web Mercator": ("EPSG:3857", (20000, 0, 1190000, 0, -20000, 8400000)),
    "feet": ("EPSG:2263", (30, 0, 980000, 0, -30, 200000)),
}


def save_map(crs, transform, name="a.tif"):
    place = {"crs": crs, "transform": rasterio.Affine(*transform)}
    with rasterio.open(name, "w", "GTiff", 120, 60, 1, dtype="uint8", **place) as raster:
        raster.write(IMAGE, 1)


def in_degrees(crs, transform, columns, rows):
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    longitudes, latitudes = to_degrees.transform(*rasterio.Affine(*transform) * (columns, rows))
    return (longitudes + 180) % 360 - 180, latitudes


def shapes_in(path):
    features = json.loads(Path(path).read_text())["features"]
    return [shapely.geometry.shape(feature["geometry"]) for feature in features]


@pytest.mark.parametrize("name", MAPS)
def test_each_pixel_lies_in_its_own_valid_polygon(bmsseg, name):
    save_map(*MAPS[name])
    done = segmented(bmsseg, "a.tif --save labels,geojson")
    shapes, (rows, columns) = shapes_in(done.files["geojson"]), np.indices(IMAGE.shape) + 0.49
    points = in_degrees(*MAPS[name], columns, rows)
    for label, shape in enumerate(shapes, 1):
        assert shape.is_valid and np.abs(shape.bounds).max() <= 180
        assert all(part.exterior.is_ccw for part in shapely.get_parts(shape))
        np.testing.assert_array_equal(shapely.contains_xy(shape, *points), done.labels == label)
    assert shapely.union_all(shapes).area == pytest.approx(sum(shapely.area(shapes)), rel=1e-6)


@pytest.mark.parametrize("tiled", ["", "--tiled"])
@pytest.mark.parametrize("name", MAPS)
def test_areas_and_perimeters_are_the_grounds(bmsseg, name, tiled):
    save_map(*MAPS[name])
    table = segmented(bmsseg, f"a.tif --save table {tiled}").table
    inner = shapely.segmentize(shapely.box(50, 24, 80, 40), 0.05).exterior.xy
    area, perimeter = GEOD.polygon_area_perimeter(*in_degrees(*MAPS[name], *np.array(inner)))
    assert table["area_m2"][2] == pytest.approx(abs(area), rel=2e-3)
    assert table["perimeter_m"][2] == pytest.approx(perimeter, rel=2e-3)
    if "°" in name and MAPS[name][1][-1] == 90:
        assert table["area_m2"].sum() == pytest.approx(5.10066e14, rel=1e-3)


def test_a_map_with_corners_off_the_globe_is_measured(bmsseg):
    save_map("+proj=ortho +lat_0=0 +lon_0=0 +ellps=WGS84", (1e5, 0, -6e6, 0, -1e5, 3e6))
    table = segmented(bmsseg, "a.tif --save table").table
    assert 1 < table["area_m2"][2] / (16 * 30 * 1e10) < 1.05
    assert "--save polygons" in bmsseg("segment a.tif --save geojson").err[0]


@pytest.mark.parametrize("tiled", ["", "--tiled"])
def test_a_rotated_pole_reaches_every_output(bmsseg, tiled):
    transform = 0.11, 0, -5, 0, -0.11, 5
    save_map(ROTATED, transform)
    rasterio.shutil.copy("a.tif", "b.nc", driver="netCDF")
    done = segmented(bmsseg, f"b.nc --save labels,mean,geojson,polygons {tiled}")
    with rasterio.open(done.files["labels"]) as labels, rasterio.open(done.files["mean"]) as mean:
        systems = labels.crs, mean.crs, pyogrio.read_info(done.files["polygons"])["crs"]
    expected = in_degrees(ROTATED, transform, 65, 32)
    for crs in systems:
        assert in_degrees(str(crs), transform, 65, 32) == pytest.approx(expected)
    assert shapely.contains_xy(shapes_in(done.files["geojson"])[2], *expected)
