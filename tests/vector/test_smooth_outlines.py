"""Smoothed polygons, as GEOS sees them."""

import json
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

from bmsseg.vector.smoothing import smoothed
from bmsseg.vector.tracing import trace_whole
from tests.commands import PROJECT, segmented
from tests.rasters import HS, PLACE, holes, photograph


def polygons_of(labels):
    outlines = smoothed(trace_whole(labels[None].astype(np.int32)), labels.shape)
    rings = outlines.polygons(outlines.points)
    return outlines.labels, np.array([shapely.Polygon(outer, inner) for outer, *inner in rings])


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.integers(0, 2**31), st.integers(2, 6), st.floats(0, 3), st.integers(1, 30))
def test_any_labels_give_a_valid_coverage_of_the_same_pixels(seed, count, blur, rows):
    noise = np.random.default_rng(seed).random((count, rows, 33))
    labels = 1 + ndimage.gaussian_filter(noise, (0, blur, blur)).argmax(0)
    numbers, polygons = polygons_of(labels)
    assert shapely.is_valid(polygons).all() and shapely.coverage_is_valid(polygons)
    assert shapely.area(polygons).sum() == pytest.approx(labels.size, abs=1e-9)
    assert shapely.union_all(polygons).equals(shapely.box(0, 0, 33, rows))
    y, x = np.indices(labels.shape) + 0.5
    inside = shapely.contains_xy(polygons[:, None, None], x, y)
    np.testing.assert_array_equal(np.tensordot(numbers, inside, 1), labels)


def test_a_disc_loses_its_staircase_and_a_rectangle_keeps_its_corners():
    y, x = np.mgrid[:120, :200] + 0.5
    labels = (np.hypot(y - 60, x - 60) < 40) + 2 * ((abs(y - 60) < 30) & (abs(x - 150) < 20))
    _, (disc, box) = polygons_of(labels)
    assert disc.length == pytest.approx(80 * np.pi, rel=0.01)
    points = shapely.get_coordinates(disc)
    assert np.abs(np.hypot(*(points - 60).T) - 40).max() < 0.5 and len(points) < 90
    assert box.equals(shapely.box(130, 30, 170, 90))


def test_tiles_and_batches_give_the_same_map(bmsseg, monkeypatch):
    monkeypatch.setattr("bmsseg.vector.tracing._LENGTH_AT_ONCE", 5000)
    place = PLACE | {"transform": rasterio.Affine(100, 0, 5e5, 0, -100, 4e6)}
    with rasterio.open("a.tif", "w", "GTiff", 700, 420, 3, dtype="uint8", **place) as file:
        file.write(photograph().transpose(2, 0, 1))
    np.save("mask.npy", holes((420, 700)))
    line = f"a.tif --hs {HS} --mask mask.npy --save polygons,geojson --smooth-outlines"
    whole, tiled = (segmented(bmsseg, f"{line} -o {o}").files for o in ("a", "b --tiled"))
    for kind in ("polygons", "geojson"):
        ours, theirs = (shapely.from_wkb(pyogrio.raw.read(f[kind])[2]) for f in (whole, tiled))
        assert len(ours) > 400 and shapely.equals_exact(ours, theirs).all()
        assert shapely.is_valid(ours).all() and shapely.coverage_is_valid(ours)
    staircase = segmented(bmsseg, line.removesuffix("--smooth-outlines")).files["geojson"]
    lengths = shapely.length(shapely.from_wkb(pyogrio.raw.read(staircase)[2]))
    assert shapely.length(ours).sum() < 0.85 * lengths.sum()


@pytest.mark.parametrize(("flag", "kind"), [("", "annotation"), ("--detections", "detection")])
def test_qupath_gets_detections_when_asked(bmsseg, flag, kind):
    Image.open(PROJECT / "images" / "nuclei.png").save("a.png")
    done = segmented(bmsseg, f"a.png --model nuclei --save geojson --measures shape {flag}")
    features = json.loads(Path(done.files["geojson"]).read_text())["features"]
    assert {each["properties"]["objectType"] for each in features} == {kind}
    values = [value for each in features for value in each["properties"]["measurements"].values()]
    assert set(map(type, values)) == {int, float}
