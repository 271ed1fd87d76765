"""`--track`, with its files opened by other readers."""

import csv
import json
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import roifile
import tifffile

from benchmarks.drawn_films import film
from benchmarks.track_scores import counts, f1, shuffled
from bmsseg import from_labels, read_image, segment_folder
from tests.commands import opened, segmented

PIXELS, TRUTH, PARENTS = film(12, (128, 128), 12, seed=2)


def save(name, pixels=PIXELS):
    metadata = {"axes": "TYX", "unit": "um", "finterval": 90}
    tifffile.imwrite(name, pixels, imagej=True, resolution=(2, 2), metadata=metadata)


def rows(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def assert_right(labels, tracks):
    parents = {
        int(row["label"]): int(row["parent"]) for row in rows(tracks) if row["parent"] != "0"
    }
    assert PARENTS and min(f1(counts(labels, parents, TRUTH, PARENTS))) > 0.98


def test_one_command_follows_the_nuclei_of_a_film(bmsseg):
    save("film.tif")
    run = segmented(bmsseg, "film.tif --model nuclei --track")
    assert list(run.files) == ["labels", "overlay", "table", "tracks", "sheet"]
    assert_right(run.labels, run.files["tracks"])
    assert (run.tracks, run.divisions, run.frames) == (TRUTH.max(), len(PARENTS) / 2, 12)
    assert len(run.table) == run.regions == sum(len(np.unique(f)) - 1 for f in run.labels)
    np.testing.assert_array_equal(run.table["time_s"], 90 * run.table["frame"])
    for row in rows(run.files["tracks"]):
        own = run.table[run.table["label"] == int(row["label"])]
        path = np.hypot(np.diff(own["centroid_y_um"]), np.diff(own["centroid_x_um"])).sum()
        assert float(row["path_length_um"]) == pytest.approx(path)
    said = bmsseg("segment film.tif --model nuclei --track").out
    assert said.startswith(f"{run.tracks} tracks with {run.divisions} division")


def test_tiles_give_the_same_files(bmsseg):
    save("film.tif", film(10, (64, 1600), 200, 18, noise=0.2).pixels)
    line = "film.tif --model nuclei --track --grow 3 --exclude-border"
    whole, tiled = segmented(bmsseg, line), segmented(bmsseg, f"{line} --tiled -o tiled")
    np.testing.assert_array_equal(tiled.labels, whole.labels)
    np.testing.assert_array_equal(opened(tiled.files["sheet"]), opened(whole.files["sheet"]))
    assert rows(tiled.files["tracks"]) == rows(whole.files["tracks"])
    cells = tifffile.imread(whole.files["cells"])
    np.testing.assert_array_equal(cells * (whole.labels > 0), whole.labels)
    assert whole.labels.max() < len(whole.table) / 3
    plain = segmented(bmsseg, "film.tif --model nuclei -o plain").labels
    pairs = np.unique(np.column_stack([plain.ravel(), whole.labels.ravel()]), axis=0)
    assert np.bincount(pairs[pairs[:, 1] > 0, 0]).max() > 1  # a join was mended


@pytest.mark.parametrize("name", ["masks.tif", "masks.npy"])
def test_another_tools_labels_need_not_say_that_they_are_a_film(bmsseg, name):
    (np.save if name.endswith("npy") else tifffile.imwrite)(name, shuffled(TRUTH))
    done = bmsseg(f"measure {name} --track --save labels --json")
    files = json.loads(done.out)["files"]
    assert_right(tifffile.imread(files["labels"]), files["tracks"])


def test_outlines_repeat_their_numbers(bmsseg):
    save("film.tif")
    run = segmented(bmsseg, "film.tif --model nuclei --track --save labels,rois,polygons,geojson")
    assert len({roi.name for roi in roifile.roiread(run.files["rois"])}) == run.regions
    again = from_labels(run.files["rois"], read_image("film.tif"))
    np.testing.assert_array_equal(again.labels, run.labels)
    for kind in "polygons", "geojson":
        assert pyogrio.read_info(run.files[kind])["features"] == run.regions
    assert "parent" in pyogrio.read_info(run.files["polygons"])["fields"]


def test_a_batch_joins_the_tracks_and_names_a_single_image(tmp_path):
    for name in "a", "b":
        save(tmp_path / f"{name}.tif")
    tifffile.imwrite(tmp_path / "c.tif", PIXELS[0])
    done = segment_folder(tmp_path, tmp_path / "out", model="nuclei", track=True, jobs=1)
    assert [row.status for row in done] == ["done", "done", "failed"]
    assert "needs a time series" in done[2].error
    inputs = [row["input"] for row in rows(tmp_path / "out" / "tracks.csv")]
    assert inputs == ["a.tif"] * TRUTH.max() + ["b.tif"] * TRUTH.max()


def test_refusals(bmsseg):
    tifffile.imwrite("stack.tif", PIXELS, imagej=True, metadata={"axes": "ZYX"})
    for line in "segment photo.png", "segment stack.tif --model nuclei", "measure stack.tif":
        if line.startswith("measure"):
            tifffile.imwrite("stack.tif", np.uint16(TRUTH), imagej=True, metadata={"axes": "ZYX"})
        done = bmsseg(f"{line} --track")
        assert done.status == 1 and len(done.err) == 1
        assert "needs a time series" in done.err[0] and "--axes TYX" in done.err[0]
    assert "add --track" in bmsseg("segment photo.png --save tracks").err[0]
    assert not list(Path().glob("*/*"))
