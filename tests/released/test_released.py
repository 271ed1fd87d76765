"""Programs and files from each release keep working. Its folder holds what that release wrote."""

import gzip
import importlib
import io
import json
import lzma
import pickle
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyogrio
import pytest
import roifile
import shapely

import bmsseg
from bmsseg.jobs.batch.manifest import MANIFEST, Manifest
from bmsseg.pipeline.outputs.report import read_card
from tests.commands import launch, save_stripes, segmented, stripes
from tests.objects.test_volumes import nuclei
from tests.released import results
from tests.released.interface import interface


def releases_with(name):
    folders = sorted(path.parent for path in Path(__file__).parent.glob(f"[0-9]*/{name}"))
    assert folders
    return pytest.mark.parametrize("release", folders, ids=lambda folder: folder.name)


@releases_with("interface.json")
def test_every_name_parameter_and_flag_is_still_there(release):
    now = interface()
    for name, then in json.loads((release / "interface.json").read_text()).items():
        positional = [parameter for parameter in then if "POSITIONAL" in parameter[1]]
        assert now[name][: len(positional)] == positional, name
        assert all(parameter in now[name] for parameter in then), name
        added = [parameter for parameter in now[name] if parameter not in then]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), name


@releases_with("stripes.labels.tif")
def test_stored_labels_open(release):
    picture = bmsseg.read_image(release / "stripes.labels.tif")
    np.testing.assert_array_equal(picture.pixels, stripes(3))
    assert picture.geotags


@releases_with("stripes.polygons.gpkg.gz")
def test_stored_polygons_open(release, tmp_path):
    path = tmp_path / "stripes.gpkg"
    path.write_bytes(gzip.decompress((release / "stripes.polygons.gpkg.gz").read_bytes()))
    meta, _, shapes, _ = pyogrio.raw.read(path, layer="regions")
    assert meta["crs"] == "EPSG:32633"
    assert shapely.area(shapely.from_wkb(shapes)).tolist() == [160 * 480] * 3
    assert json.loads(pyogrio.read_info(path)["layer_metadata"]["bmsseg"])["format"] == 1


@releases_with("manifest.jsonl")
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


@releases_with("batch")
def test_a_stored_card_opens(release):
    card = read_card(release / "batch" / ".stripes.card.json")
    assert (card.unit, card.median, sum(n for _, n in card.histogram)) == ("m²", 76800, 3)


@releases_with("batch")
def test_a_batch_goes_on_in_a_stored_folder(release, tmp_path):
    source, out = tmp_path / "in", shutil.copytree(release / "batch", tmp_path / "out")
    np.testing.assert_array_equal(bmsseg.read_image(out / "stripes.labels.tif").pixels, stripes(3))
    assert Manifest(out).entries["stripes.tif"].regions == 3
    save_stripes(source / "later.png", 2)
    shutil.copy(release / "stripes.tif", source)
    rows = bmsseg.segment_folder(source, out, save=["labels", "table", "report"])
    assert [(row.input, row.regions) for row in rows] == [("later.png", 2), ("stripes.tif", 3)]
    assert len((out / "table.csv").read_text().splitlines()) == 1 + 2 + 3


@pytest.mark.filterwarnings("ignore::bmsseg.BmssegWarning")
@releases_with("objects.pickle")
def test_pickled_objects_load(release):
    estimator, clustering, picture = pickle.loads((release / "objects.pickle").read_bytes())
    assert estimator.predict([[0, 0.5], [8, 8]]).tolist() == [0, 1]
    assert (clustering.labels.tolist(), clustering.convergence.reason) == ([0, 0, 1], "fixed point")
    assert bmsseg.segment(picture, min_size=0).labels.shape == (3, 3)


@releases_with("batch-rows.pickle")
def test_pickled_rows_of_a_batch_load(release):
    (row,) = pickle.loads((release / "batch-rows.pickle").read_bytes())
    assert (row.input, row.status, row.regions) == ("stripes.tif", "done", 3)


@releases_with(results.FILE)
def test_pickled_segmentations_tell_what_they_told(release):
    for fresh, then, used in pickle.loads(lzma.decompress((release / results.FILE).read_bytes())):
        for stored in (fresh, used):
            seg = pickle.loads(pickle.dumps(pickle.loads(stored)))
            now = results.answers(seg)
            for table in then.keys() & {"table", "tracks"}:
                for name, column in then[table].items():
                    np.testing.assert_allclose(now[table][name], column, err_msg=name)
            for name in then.keys() - {"table", "tracks", "contours", "cut"}:
                np.testing.assert_equal(now[name], then[name], name)
            if "cut" in then:  # a tree that was not stored is built by today's criterion
                assert now["cut"].max() == then["cut"].max()
        if "cut" in then:
            np.testing.assert_equal((now["cut"], now["contours"]), (then["cut"], then["contours"]))


def _names_in(stored):
    """The modules of ours that a pickle names, with what it takes from each."""
    names = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Spy(io.BytesIO(stored)).load()
    return {name for name in names if name.startswith("bmsseg")}


@pytest.mark.filterwarnings("ignore::bmsseg.BmssegWarning")
def test_a_new_pickle_names_one_function():
    release = Path(__file__).with_name("0.10.0")
    stored = pickle.loads(lzma.decompress((release / results.FILE).read_bytes()))
    things = [pickle.loads(used) for *_, used in stored]
    things += [
        things[0].tree,
        bmsseg.read_image(Path(__file__).parents[1] / "io" / "format-1.labels.nii.gz"),
    ]
    for name in ("objects.pickle", "batch-rows.pickle"):
        things += pickle.loads((release / name).read_bytes())
    for thing in things:
        assert _names_in(pickle.dumps(thing)) == {"bmsseg._pickles.restore"}, thing
        assert type(pickle.loads(pickle.dumps(thing))) is type(thing)


def test_a_pickle_keeps_the_filter_a_shrunken_copy_s_clusters_and_edits():
    photo = bmsseg.read_image(results.IMAGES / "photo.png").pixels[:301, :403]
    for options in (
        {"hs": 32, "min_size": 400, "mask": np.tri(301, 403, 200, bool)},
        {"hr": "auto", "kernel": "biweight", "max_iter": 3, "max_size": 900},
    ):
        seg = bmsseg.segment(photo, **options)
        seg.labels[seg.labels == 2] = 1
        again = pickle.loads(pickle.dumps(seg))
        np.testing.assert_equal(results.answers(again), results.answers(seg))
        np.testing.assert_array_equal(again.filtered(), seg.filtered())


def test_only_an_old_pickle_brings_in_the_knowledge_of_old_pickles():
    program = f"""
import lzma, pickle, sys, bmsseg
def false_modules():
    ours = [(n, m) for n, m in sys.modules.items() if n.startswith("bmsseg.")]
    return [n for n, m in ours if "old_pickles" in n or n != m.__name__ or not m.__spec__.origin]
pickle.loads(pickle.dumps(bmsseg.segment([[0, 9]]))).table()
print(false_modules())
stored = open({str(Path(__file__).with_name("0.5.0") / results.FILE)!r}, "rb").read()
print(pickle.loads(pickle.loads(lzma.decompress(stored))[0][0]).n_regions, bool(false_modules()))
"""
    out, err = launch(python=("-c", program)).communicate()
    assert out.splitlines() == ["[]", "5 True"], err
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("bmsseg.colours")


def test_a_pickle_of_a_later_format_says_so(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("bmsseg._pickles.FORMAT", 99)
        stored = pickle.dumps(bmsseg.segment([[0, 9]]))
    with pytest.raises(ValueError, match="newer bmsseg"):
        pickle.loads(stored)


@releases_with("model.npz")
def test_a_stored_model_gives_the_labels_that_it_gave(release):
    with np.load(release / "model.results.npz") as then:
        labels, expected = (
            bmsseg.segment(then["image"], model=release / "model.npz").labels,
            then["labels"],
        )
    # The network's last bit depends on the processor, and may move single pixels.
    assert labels.max() == expected.max() >= 6 and (labels != expected).sum() <= 3


@pytest.mark.filterwarnings("ignore::bmsseg.BmssegWarning")
@releases_with("model.volume.npz")
def test_a_stored_model_keeps_its_results_in_a_volume(release):
    """The rules for volumes are no part of its file. They may move its rims, but no object."""
    with np.load(release / "model.volume.npz") as then:
        found = nuclei(then["pixels"], model=release / "model.npz").labels
        assert found.max() == then["labels"].max() > 5
        assert bmsseg.score(found, then["labels"])["f1"] == 1
        assert (found != then["trimmed"]).mean() < 1e-4


@releases_with("settings.toml")
def test_stored_settings_are_obeyed(release, bmsseg):
    used = segmented(bmsseg, f"photo.png --settings '{release / 'settings.toml'}'")
    expected = {"hr": 0.05, "min_size": 30, "n_regions": 2, "criterion": "contrast", "bands": [1]}
    assert expected.items() <= used.settings.items() and used.regions == 2


def _in_geojson(path):
    features = json.loads(path.read_text())["features"]
    return [(shapely.geometry.shape(f["geometry"]), f["properties"]["label"]) for f in features]


def _in_rois(path):
    return [(roi.name, roi.coordinates().tolist()) for roi in roifile.roiread(path)]


def _in_svg(path):
    return [(p.get("id"), p.get("fill")) for p in ElementTree.parse(path).findall(".//{*}path")]


@releases_with("stripes.mean.svg")
@pytest.mark.parametrize(
    ("ending", "content"),
    [("regions.geojson", _in_geojson), ("rois.zip", _in_rois), ("mean.svg", _in_svg)],
)
def test_stored_vector_files_say_what_new_ones_say(release, bmsseg, ending, content):
    assert bmsseg("segment -o . --save geojson,rois,svg", str(release / "stripes.tif")).status == 0
    stored = content(release / f"stripes.{ending}")
    assert len(stored) >= 3 and stored == content(Path(f"stripes.{ending}"))
