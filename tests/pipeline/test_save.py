"""`Segmentation.save` gives the command's bytes, takes the user's columns, and loses nothing."""

import json
import pickle
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import tifffile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bmsseg import BmssegWarning, from_labels, read_image, segment
from bmsseg.pipeline.outputs.kinds import KINDS
from tests.commands import files_under, opened, rows_of, save_stripes, segmented, stripes
from tests.pictures import IMAGES

pytestmark = pytest.mark.filterwarnings("ignore:the image is not georeferenced")
SHAPE = {"measures": ["shape"]}
# The command's flags, the same in Python, and the options of `save` for each output.
JOBS = {
    "photo.png --regions 9": (
        lambda path: segment(path, n_regions=9),
        {kind: {} for kind in KINDS if kind not in ("cells", "tracks", "report")},
    ),
    "photo.png --colors 4": (
        segment,
        {kind: {"colors": 4} for kind in ("mean", "svg", "preview")},
    ),
    "photo.png --regions 3": (lambda path: segment(path).cut(n_regions=3), {"report": {}}),
    "scene/B4.tif --regions 20 --smooth-outlines --measures shape": (
        lambda path: segment(path, n_regions=20),
        dict.fromkeys(["polygons", "geojson"], SHAPE | {"smooth_outlines": True})
        | {"table": SHAPE, "labels": {}, "mean": {}, "overlay": {}},
    ),
    "plate/A1.tif --model nuclei --bands 1 --grow 3 --detections": (
        lambda path: segment(path, model="nuclei", bands=[1]).grow(3),
        {kind: {} for kind in ("labels", "cells", "overlay", "table", "rois")}
        | {"geojson": {"detections": True}},
    ),
    "film.tif --axes TYX --model nuclei --track": (
        lambda path: segment(path, axes="TYX", model="nuclei").track(),
        {kind: {} for kind in ("labels", "overlay", "table", "tracks")},
    ),
}


def content(path):
    return Path(path).read_bytes()


def test_the_jobs_cover_every_output():
    assert {kind for _, outputs in JOBS.values() for kind in outputs} == set(KINDS)


@pytest.mark.parametrize("line", JOBS)
def test_each_output_has_the_bytes_that_the_command_writes(bmsseg, line):
    (run, outputs), (name, flags) = JOBS[line], line.split(" ", 1)
    files = segmented(bmsseg, f"'{IMAGES / name}' {flags} --save {','.join(outputs)}").files
    seg = run(IMAGES / name)
    for kind, theirs in files.items():
        kind = "overlay" if kind == "sheet" else kind
        by_kind = seg.save(f"by-kind/a{Path(theirs).suffix}", kind, **outputs[kind])
        by_name = seg.save(f"by-name/{Path(theirs).name}", **outputs[kind])
        assert content(by_kind) == content(by_name) == content(theirs), kind


def test_the_suffix_says_what_to_save(bmsseg):
    seg = segment("photo.png")
    for name in ("a.TIFF", "cells.tif", "a.csv", "a.gpkg", "a.geojson", "a.svg", "a.zip", "a.html"):
        seg.save(name)
    for name in ("a.TIFF", "cells.tif"):
        np.testing.assert_array_equal(tifffile.imread(name), stripes(3))
    assert [row["area"] for row in rows_of("a.csv")] == ["768"] * 3
    assert pyogrio.read_info("a.gpkg")["features"] == 3
    np.testing.assert_array_equal(tifffile.imread(seg.save("mean.tif")), seg.mean_image())
    np.testing.assert_array_equal(opened(seg.save("overlay.png")), seg.overlay())


def test_a_png_is_refused_where_it_would_lose_values(tmp_path):
    with pytest.raises(ValueError, match="a PNG cannot hold"):
        segment(stripes(3) / 7).save(tmp_path / "a.png", "mean")


def test_a_tiff_holds_the_labels_as_they_are_now(tmp_path):
    cells = from_labels([[0, 0, 0, 1, 0, 0, 0, 2]]).grow(1)
    assert tifffile.imread(cells.save(tmp_path / "a.tif")).tolist() == cells.labels.tolist()
    seg = segment(stripes(3) * np.uint8(80))
    seg.labels[seg.labels == 2] = 7
    np.testing.assert_array_equal(tifffile.imread(seg.save(tmp_path / "b.tif")), seg.labels)


def test_a_medical_volume_s_labels_can_be_nifti(bmsseg):
    shutil.copy(Path(__file__).parents[1] / "io" / "format-1.labels.nii.gz", "ct.nii.gz")
    theirs = segmented(bmsseg, "ct.nii.gz --save labels").files["labels_nifti"]
    assert content(segment("ct.nii.gz").save("ours.nii.gz")) == content(theirs)


def test_a_report_shows_the_run_s_warnings(bmsseg):
    with pytest.warns(BmssegWarning):
        seg = segment(Path("photo.png").absolute()).cut(n_regions=9)
    page = pickle.loads(stored := pickle.dumps(seg)).save("report.html").read_text("utf-8")
    assert "9 regions were asked for" in page and "photo.png" in page
    assert str(Path.cwd()) not in page and str(Path.cwd()).encode() not in stored


COLUMNS = {
    "crop": ["rye, wild", None, 'the "Ökø"'],
    "yield": np.float32([1.5, np.nan, 3]),
    "sown": [True, False, True],
    "plot": pd.Series([30, 10, 20], index=pd.Index([3, 1, 2], name="label")),
    "gaps": pd.array([1, None, 3], "Int64"),
    "kind": pd.Categorical(["a", "b", None]),
    "day": pd.to_datetime(["2020-01-02", None, "2021-03-04"]),
    "site": "north",
}
EXPECTED = {
    "crop": ["rye, wild", None, 'the "Ökø"'],
    "yield": [1.5, None, 3],
    "sown": [True, False, True],
    "plot": [10, 20, 30],
    "gaps": [1, None, 3],
    "kind": ["a", "b", None],
    "day": ["2020-01-02", None, "2021-03-04"],
    "site": ["north"] * 3,
}


@pytest.mark.parametrize("suffix", [".csv", ".gpkg", ".geojson"])
def test_other_programs_read_the_user_s_columns(bmsseg, suffix):
    path = segment("photo.png").save(f"fields{suffix}", columns=COLUMNS)
    if suffix == ".csv":
        table = pd.read_csv(path)
    else:
        meta, _, _, fields = pyogrio.raw.read(path, datetime_as_string=True)
        table = pd.DataFrame(dict(zip(meta["fields"], fields, strict=True)))
    assert table["label"].tolist() == [1, 2, 3]
    for name, expected in EXPECTED.items():
        assert [None if pd.isna(value) else value for value in table[name]] == expected, name


@pytest.mark.parametrize("given_as", [list, lambda ids: pd.Series(ids, dtype="Int64")])
def test_numbers_keep_every_digit_beside_a_gap(bmsseg, given_as):
    ids, seconds = [2**53 + 1, None, 1234567890123], [1700000000.123456, 0.1, None]
    seg, columns = segment("photo.png"), {"id": given_as(ids), "at": seconds}
    rows = rows_of(seg.save("a.csv", columns=columns))
    features = json.loads(seg.save("a.geojson", columns=columns).read_text())["features"]
    with closing(sqlite3.connect(seg.save("a.gpkg", columns=columns))) as database:
        stored = database.execute("SELECT id, at FROM regions").fetchall()
    assert stored == list(zip(ids, seconds, strict=True))
    assert [(f["properties"]["id"], f["properties"]["at"]) for f in features] == stored
    assert [(r["id"], r["at"]) for r in rows] == [
        tuple(str(v or "") for v in row) for row in stored
    ]


def test_a_table_that_was_read_back_and_sorted_is_matched_by_its_labels(bmsseg):
    seg = segment(IMAGES / "photo.png", n_regions=9)
    frame = pd.read_csv(seg.save("a.csv")).sort_values("area", ignore_index=True)
    rows = rows_of(seg.save("b.csv", columns=frame.assign(twice=2 * frame["area"])))
    assert [int(row["twice"]) for row in rows] == (2 * seg.table()["area"]).tolist()


def test_a_tilde_is_the_home_folder(bmsseg, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(Path("home").absolute()))
    segment("photo.png").save("~/a.csv")
    assert files_under(".") == {"photo.png", "home/a.csv"}


def test_qupath_gets_only_numbers_as_measurements(bmsseg):
    path = segment("photo.png").save("a.geojson", columns={"name": list("abc"), "score": [1, 2, 3]})
    last = json.loads(path.read_text())["features"][-1]["properties"]
    assert (last["name"], last["measurements"]["score"]) == ("c", 3)
    assert "name" not in last["measurements"]


def test_a_frame_made_from_the_table_adds_only_its_new_columns(bmsseg):
    seg = segment("photo.png")
    frame = pd.DataFrame(seg.table()).assign(crop=list("abc")).sort_values("crop", ascending=False)
    rows = rows_of(seg.save("a.csv", columns=frame))
    assert list(rows[0]) == [*seg.table(), "crop"] and [row["crop"] for row in rows] == list("abc")


@settings(max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.lists(st.text(st.characters(codec="utf-8", min_codepoint=1)), min_size=2, max_size=2))
def test_any_text_stays_text(tmp_path, texts):
    seg, columns = from_labels([[1, 0, 2]]), {"a,b": texts}
    assert pyogrio.raw.read(seg.save(tmp_path / "a.gpkg", columns=columns))[3][-1].tolist() == texts
    for row, text in zip(
        rows_of(seg.save(tmp_path / "a.csv", columns=columns)), texts, strict=True
    ):
        formula = text.lstrip().startswith(tuple("=+-@"))
        assert row["a,b"] == (f"'{text}" if formula else text)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["a.png"], {}, "does not say what to save"),
        (["a"], {}, "does not say what to save"),
        (["a.jpg", "overlay"], {}, "end its name in .png or .tif"),
        (["a.png", "labels"], {}, "end its name in .tif"),
        (["a.nii.gz"], {}, "cannot save labels as"),
        (["a.csv", "tabel"], {}, "kind must be one of"),
        (["a.csv", "tracks"], {}, "needs tracks"),
        (["a.tif"], {"columns": {"a": [1, 2, 3]}}, "columns changes no output"),
        (["a.csv"], {"colors": 3}, "colors changes no output"),
        (["a.csv"], {"columns": {"a": [1, 2]}}, "each of the table's 3 rows"),
        (["a.csv"], {"columns": {"a": np.arange(3).astype("m8[D]")}}, "holds durations"),
        (["a.csv"], {"columns": {"area": [1, 2, 3]}}, "differs from the table's own"),
        (["tracks.csv"], {}, "track the objects first"),
        (["a.csv"], {"columns": {"a": np.ones((3, 2))}}, "each of the table's 3 rows"),
        (["a.gpkg"], {"columns": {"Area": [1, 2, 3]}}, "a name that is taken"),
        (["a.gpkg"], {"columns": {"fid": [1, 1, 1]}}, "a name that is taken"),
        (["a.csv"], {"columns": {0: [1, 2, 3]}}, "must be text"),
        (["a.csv"], {"columns": [1, 2, 3]}, "a dict or a DataFrame"),
        (["photo.png", "mean"], {}, "is an input"),
    ],
)
def test_a_wrong_call_is_one_message_and_writes_nothing(bmsseg, arguments, options, message):
    before = content("photo.png")
    with pytest.raises((ValueError, TypeError), match=message):
        segment("photo.png").save(*arguments, **options)
    assert files_under(".") == {"photo.png"} and content("photo.png") == before


def test_a_mask_and_given_labels_are_inputs_too(bmsseg):
    tifffile.imwrite("mask.tif", stripes(2).astype("u1") - 1)
    for seg in segment(opened("photo.png"), mask="mask.tif"), from_labels("mask.tif", "photo.png"):
        for each in seg, pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(seg)))):
            with pytest.raises(ValueError, match="is an input"):
                each.save("mask.tif")


@pytest.mark.parametrize("given_as", [Path, opened, read_image])
def test_only_our_own_unchanged_file_for_the_same_image_is_replaced(bmsseg, given_as):
    def kept():
        return sorted(path.read_bytes() for path in Path().glob("bmsseg-kept/*/a.csv"))

    seg = segment(given_as("photo.png"))
    seg.save("a.tif"), seg.save("a.csv")
    ours = segment(given_as("photo.png"), n_regions=2).save("a.csv").read_bytes()
    assert files_under(".") == {"photo.png", "a.tif", "a.csv"}
    with pytest.warns(BmssegWarning, match="moved to"):
        segment(given_as(save_stripes(Path("other.png"), 4))).save("a.csv")
    Path("a.csv").write_bytes(b"a day's corrections")
    with pytest.warns(BmssegWarning, match="moved to"):
        seg.save("a.csv")
    assert kept() == sorted([ours, b"a day's corrections"])


def test_the_table_of_other_labels_or_of_another_image_is_kept(bmsseg):
    tifffile.imwrite("labels.tif", stripes(3).astype("u1"))
    from_labels("labels.tif", stripes(2)).save("a.csv")
    from_labels("labels.tif", stripes(2)).select([True, True, False]).save("a.csv")
    assert not Path("bmsseg-kept").exists()
    for labels, image in ("labels.tif", stripes(4).T), (stripes(4), stripes(4).T):
        with pytest.warns(BmssegWarning, match="moved to"):
            from_labels(labels, image).save("a.csv")
    with pytest.raises(ValueError, match="is an input"):
        from_labels(stripes(3), mask="labels.tif").save("labels.tif")


def test_the_input_is_known_after_a_change_of_folder(bmsseg, monkeypatch):
    seg = segment("photo.png")
    Path("below").mkdir()
    monkeypatch.chdir("below")
    with pytest.raises(ValueError, match="is an input"):
        seg.save("../photo.png", "overlay")


def test_every_per_pixel_map_may_be_a_path(bmsseg):
    markers = np.zeros((48, 48), "u1")
    markers[5, 2], markers[5, 45] = 4, 9
    tifffile.imwrite("markers.tif", markers)
    tifffile.imwrite("ones.tif", np.ones((48, 48), "f4"))
    maps = {"markers": "markers.tif", "weights": "ones.tif", "scales": "ones.tif"}
    expected = segmented(bmsseg, "photo.png " + " ".join(f"--{n} {f}" for n, f in maps.items()))
    np.testing.assert_array_equal(segment("photo.png", **maps).labels, expected.labels)
    assert np.unique(segment("photo.png").cut(markers="markers.tif").labels).tolist() == [4, 9]


def test_a_path_is_read_as_the_options_say(bmsseg):
    for name in "ab":
        tifffile.imwrite(f"{name}.tif", stripes(2).astype("u1") * 90)
    assert segment(["a.tif", "b.tif"], stack="time").labels.shape == (2, 48, 48)
    assert segment("a.tif", nodata=90).n_regions == 1
    with pytest.raises(ValueError, match="raise that with max_pixels"):
        segment("a.tif", max_pixels=100)
    with pytest.raises(TypeError, match="nodata says how to read a file"):
        segment(stripes(2), nodata=1)
