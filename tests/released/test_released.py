"""Programs and files from each release keep working. Its folder holds what that release wrote."""

import gzip
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely

import bmsseg
from bmsseg.batch.manifest import MANIFEST, Manifest
from tests.commands import stripes
from tests.released.interface import interface

pytestmark = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda folder: folder.name
)


def test_every_name_parameter_and_flag_is_still_there(release):
    now = interface()
    for name, then in json.loads((release / "interface.json").read_text()).items():
        positional = [parameter for parameter in then if "POSITIONAL" in parameter[1]]
        assert now[name][: len(positional)] == positional, name
        assert all(parameter in now[name] for parameter in then), name
        added = [parameter for parameter in now[name] if parameter not in then]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), name


def test_stored_labels_open(release):
    picture = bmsseg.read_image(release / "stripes.labels.tif")
    np.testing.assert_array_equal(picture.pixels, stripes(3))
    assert picture.geotags


def test_stored_polygons_open(release, tmp_path):
    path = tmp_path / "stripes.gpkg"
    path.write_bytes(gzip.decompress((release / "stripes.polygons.gpkg.gz").read_bytes()))
    meta, _, shapes, _ = pyogrio.raw.read(path, layer="regions")
    assert meta["crs"] == "EPSG:32633"
    assert shapely.area(shapely.from_wkb(shapes)).tolist() == [160 * 480] * 3
    assert json.loads(pyogrio.read_info(path)["layer_metadata"]["bmsseg"])["format"] == 1


def test_a_stored_batch_is_understood_and_redone(release, tmp_path):
    source, out = tmp_path / "in", tmp_path / "out"
    source.mkdir(), out.mkdir()
    shutil.copy(release / "stripes.tif", source)
    shutil.copy(release / "stripes.tif", source / "stripes.png")
    shutil.copy(release / "manifest.jsonl", out / MANIFEST)
    assert Manifest(out).entries["stripes.tif"].regions == 3
    _, row = bmsseg.segment_folder(source, out, save="labels")
    # Only the manifest can say that this file keeps the short name.
    assert (row.status, list(row.outputs)) == ("done", ["stripes.labels.tif"])


def test_pickled_objects_load(release):
    estimator, clustering, picture = pickle.loads((release / "objects.pickle").read_bytes())
    assert estimator.predict([[0, 0.5], [8, 8]]).tolist() == [0, 1]
    assert (clustering.labels.tolist(), clustering.convergence.reason) == ([0, 0, 1], "fixed point")
    assert bmsseg.segment(picture, min_size=0).labels.shape == (3, 3)
