"""Outputs that can be looked at, and a table in the file's units."""

import numpy as np
import pytest
import rasterio
import shapely
import tifffile
from rasterio.warp import transform
from skimage.measure import regionprops_table

from bmsseg import Picture, segment, segment_folder
from bmsseg.pipeline.outputs import documents
from tests.commands import COLOURS, opened, segmented, stripes
from tests.rasters import HS, photograph, save_geotiff

LEVELS = np.array([0, 100, 1100, 4100])[stripes(3)]


@pytest.mark.parametrize("route", ["", "--tiled"])
@pytest.mark.parametrize(
    "image",
    [
        LEVELS.astype("u2"),
        LEVELS.astype("i2") - 900,
        LEVELS / 1e7,
        np.dstack([LEVELS] * 6).astype("u2"),
    ],
    ids=["12 bits", "signed", "float", "six bands"],
)
def test_a_preview_is_stretched_and_the_mean_is_not(bmsseg, image, route):
    np.save("a.npy", image)
    files = segmented(bmsseg, f"a.npy {route} --value-range data").files
    mean = (
        opened(files["mean"]) if files["mean"].endswith("png") else tifffile.imread(files["mean"])
    )
    np.testing.assert_allclose(mean, image)
    shown = np.atleast_3d(opened(files["preview"]))[..., 0]
    np.testing.assert_array_equal(shown, np.array([0, 0, 64, 255], "u1")[stripes(3)], strict=True)


@pytest.mark.slow
def test_only_a_default_run_adds_one_and_only_where_needed(bmsseg):
    np.save("dim.npy", LEVELS.astype("u2"))
    np.save("bright.npy", COLOURS[stripes(3) - 1] * np.uint16(257))
    lines = {
        "dim.npy --save labels,mean,overlay": 0,
        "bright.npy": 0,
        "photo.png --save preview": 1,
    }
    assert {line: "preview" in segmented(bmsseg, line).files for line in lines} == lines
    rows = segment_folder(".", "segmented")
    assert [row.input for row in rows if len(row.outputs) == 4] == ["dim.npy"]


def test_a_large_preview_is_thinned_alike_in_tiles(bmsseg, monkeypatch):
    monkeypatch.setattr(documents, "_PREVIEW_SIDE", 100)
    np.save("a.npy", photograph().astype("u2") * 9)
    whole, tiled = (
        opened(segmented(bmsseg, f"a.npy --hs {HS} {route}").files["preview"])
        for route in ("", "--tiled")
    )
    assert whole.shape == (60, 100, 3) and np.array_equal(whole, tiled)


@pytest.mark.parametrize(
    ("spacing", "unit", "size"),
    [
        ((0.5, 0.2), "µm", "area_um2"),
        ((3, 0.5, 0.2), "Å", "volume_angstrom3"),
        ((2, 2), "=a,b", "area_ab2"),
    ],
)
def test_sizes_and_centroids_as_scikit_image_measures_them(spacing, unit, size):
    pixels = np.resize(LEVELS, (4, 48, 48)[-len(spacing) :])
    result = segment(Picture(pixels=pixels, spacing=spacing, unit=unit))
    table, plain = result.table(), segment(Picture(pixels=pixels)).table()
    truth = regionprops_table(result.labels, properties=["area", "centroid"], spacing=spacing)
    first = list(plain).index("perimeter")
    added = list(table)[first : list(table).index("perimeter")]
    assert list(table)[:first] == list(plain)[:first] and added[0] == size
    np.testing.assert_allclose([table[name] for name in added], list(truth.values()))


@pytest.mark.parametrize(
    ("crs", "grid", "area"),
    [
        ("EPSG:32633", (8, 3, 5e5, 3, -8, 4e6), 73 * 768),
        ("EPSG:2263", (10, 0, 1e6, 0, -10, 2e5), 768 * (12000 / 3937) ** 2),
        ("EPSG:4326", (1e-3, 0, 10, 0, -1e-3, 60), None),
    ],
)
def test_areas_in_square_metres_and_centroids_on_the_map(bmsseg, crs, grid, area):
    save_geotiff("a.tif", LEVELS.astype("i2"), crs=crs, transform=rasterio.Affine(*grid))
    table = segmented(bmsseg, "a.tif --save table").table
    corners = [rasterio.Affine(*grid) * corner for corner in [(0, 0), (16, 0), (16, 48), (0, 48)]]
    equal_area = zip(*transform(crs, "EPSG:6933", *zip(*corners, strict=True)), strict=True)
    assert table["area_m2"][0] == pytest.approx(area or shapely.Polygon(equal_area).area, rel=1e-6)
    centre = table["centroid_map_x"][0], table["centroid_map_y"][0]
    assert centre == pytest.approx(np.mean(corners, 0), rel=1e-10)
