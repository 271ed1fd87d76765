"""CSV and polygons."""

import csv
import shutil
import subprocess
import sys

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from skimage.measure import label

from bmsseg.io.read import read_image
from bmsseg.io.writers.csv import write_csv
from bmsseg.io.writers.polygons import write_polygons

RING = np.pad([[2]], 1, constant_values=1)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def table_of(labels):
    names, areas = np.unique(labels[labels > 0], return_counts=True)
    return {"label": names, "area": areas, "half": areas / 2}


def test_numbers_come_back(tmp_path):
    columns = {"label": np.arange(25_000), "mean": np.random.default_rng(4).normal(size=25_000)}
    write_csv(tmp_path / "a.csv", columns)
    read = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    for name, column in columns.items():
        np.testing.assert_allclose(read[name], column, rtol=1e-11)


def test_text_stays_text(tmp_path):
    formulas = ["=1+1.png", "+a", "-a", "@a", "\t=a"]
    others = ['a,"b"\n.png', "<b>ü%s.png"]
    write_csv(tmp_path / "a.csv", {"file": formulas + others, "time": [-1.5, *[None] * 6]})
    files, times = zip(*rows_of(tmp_path / "a.csv")[1:], strict=True)
    assert list(files) == ["'" + text for text in formulas] + others
    assert times == ("-1.5", *[""] * 6)


def test_empty_and_ragged_tables(tmp_path):
    write_csv(tmp_path / "a.csv", {"label": np.arange(0), "file": []})
    assert rows_of(tmp_path / "a.csv") == [["label", "file"]]
    with pytest.raises(ValueError, match="one length"):
        write_csv(tmp_path / "a.csv", {"a": [1], "b": []})


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    arrays(np.int32, (7, 8), elements=st.sampled_from([1, 1, 1, 0, 2]), fill=st.nothing()),
    st.booleans(),
)
def test_polygons_are_valid_and_cover_exactly_their_pixels(tmp_path_factory, values, connected):
    labels = label(values, connectivity=1) if connected else values
    path, table = tmp_path_factory.getbasetemp() / "regions.gpkg", table_of(labels)
    write_polygons(path, labels, table)
    meta, _, geometry, fields = pyogrio.raw.read(path)
    assert list(meta["fields"]) == list(table)
    np.testing.assert_array_equal(fields, list(table.values()))
    for name, outline in zip(table["label"], shapely.from_wkb(geometry), strict=True):
        rows, columns = np.nonzero(labels == name)
        assert outline.is_valid
        assert outline.equals(shapely.union_all(shapely.box(columns, rows, columns + 1, rows + 1)))


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="GDAL's tools are not installed")
def test_polygons_are_placed_and_keep_holes(tmp_path):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 500, 0, -10, 900)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 3, 3, 1, dtype="uint8", **place) as raster:
        raster.update_tags(AREA_OR_POINT="Point")
    write_polygons(tmp_path / "a.gpkg", RING, table_of(RING), source=read_image(tmp_path / "a.tif"))
    done = subprocess.run(["ogrinfo", "-al", tmp_path / "a.gpkg"], capture_output=True, text=True)
    assert done.stderr == ""
    assert 'ID["EPSG",32633]' in done.stdout
    assert '"format": 1' in done.stdout
    ring, center = (shapely.from_wkt(x) for x in done.stdout.splitlines() if "POLYGON ((" in x)
    assert center.equals(shapely.box(510, 880, 520, 890))
    assert ring.equals(shapely.box(500, 870, 530, 900) - center)


def test_no_regions_give_an_empty_layer(tmp_path):
    write_polygons(tmp_path / "a.gpkg", RING * 0, table_of(RING * 0))
    assert pyogrio.read_info(tmp_path / "a.gpkg")["features"] == 0


def test_polygons_refuse_a_volume_and_name_their_extra(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="not a volume"):
        write_polygons(tmp_path / "a.gpkg", RING[None], table_of(RING))
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(ImportError, match=r"bmsseg\[geo\]"):
        write_polygons(tmp_path / "a.gpkg", RING, table_of(RING))
