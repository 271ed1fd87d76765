"""The one rule for files that are in the way of new outputs, through every command."""

import csv
import json
import os
import shutil
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bmsseg as package
from bmsseg.io.writers import locking
from bmsseg.io.writers.replacing import Destination
from bmsseg.jobs.batch import MANIFEST
from tests.commands import PROJECT, files_under, launch, opened, save_stripes, wait_until
from tests.platforms import needs_posix

DEFAULT = {"photo.labels.tif", "photo.mean.png", "photo.overlay.png"}
RELEASED = PROJECT / "tests" / "released"


def kept(folder="segmented"):
    """The content of each file that was moved aside, by its name."""
    found = Path(folder, "bmsseg-kept").rglob("*")
    return {path.name: path.read_bytes() for path in found if path.is_file()}


def in_place(folder="segmented"):
    return {name for name in files_under(folder) if not name.startswith((".", "bmsseg-kept"))}


def correct(path):
    tifffile.imwrite(path, np.minimum(tifffile.imread(path), 2))
    return Path(path).read_bytes()


def counts(folder="segmented"):
    with Path(folder, "summary.csv").open(encoding="utf-8") as file:
        return {row["input"]: (row["status"], row["regions"]) for row in csv.DictReader(file)}


def test_the_same_image_again_is_silent_even_if_it_was_edited_or_moved(bmsseg):
    bmsseg("segment photo.png")
    assert not bmsseg("segment photo.png --hs 5").err
    save_stripes(Path("photo.png"), 4)
    assert not bmsseg("segment photo.png").err
    Path("elsewhere").mkdir()
    Path("photo.png").rename("elsewhere/photo.png")
    assert not bmsseg("segment elsewhere/photo.png --hr 0.2").err
    assert files_under("segmented") == DEFAULT


def test_a_corrected_output_is_moved_aside_and_the_place_is_told(bmsseg):
    bmsseg("segment photo.png")
    corrected = correct("segmented/photo.labels.tif")
    (told,) = bmsseg("segment photo.png").err
    place = Path(told.partition("moved to ")[2].partition(",")[0], "photo.labels.tif")
    assert place.read_bytes() == corrected and kept().keys() == {"photo.labels.tif"}
    assert opened("segmented/photo.labels.tif").max() == 3


@pytest.mark.parametrize("other", ["photo.bmp", "b/photo.png"])
def test_another_image_of_the_same_name_keeps_all_outputs_of_the_first(bmsseg, other):
    bmsseg("segment photo.png")
    before = {name: Path("segmented", name).read_bytes() for name in DEFAULT}
    assert bmsseg(f"segment {save_stripes(Path(other), 2).as_posix()} --save labels").err
    assert kept() == before and in_place() == {"photo.labels.tif"}


def test_another_series_and_other_labels_are_other_inputs(bmsseg):
    with tifffile.TiffWriter("plate.tif", ome=True) as file:
        for count in 2, 3:
            file.write(opened(save_stripes(Path(f"{count}.png"), count)), photometric="rgb")
    for series in 0, 1:
        bmsseg(f"segment plate.tif --series {series} --save labels")
        bmsseg(f"measure {series + 2}.png photo.png --save table")
    assert kept().keys() == {"plate.labels.tif"} and kept("measured").keys() == {"photo.table.csv"}
    bmsseg("segment plate.tif --series all --save table")
    assert "plate.labels.tif" not in in_place() and "plate.table.csv" in in_place()
    assert not bmsseg("segment plate.tif --series all --save labels --hs 5").err
    assert in_place() == {"plate.series0.labels.tif", "plate.series1.labels.tif"}


def test_outputs_that_agree_stay_and_the_others_go(bmsseg):
    bmsseg("segment photo.png --save labels,table,report")
    assert not bmsseg("segment photo.png --save svg --colors 2").err
    assert in_place() == {"photo.labels.tif", "photo.table.csv", "report.html", "photo.mean.svg"}
    Path("segmented/photo.mean.svg").write_text("retouched")
    bmsseg("segment photo.png --regions 2 --save labels")
    assert in_place() == {"photo.labels.tif"} and kept() == {"photo.mean.svg": b"retouched"}


def test_an_output_that_serves_as_an_input_stays(bmsseg):
    bmsseg("segment photo.png --regions 2 --save cutout")
    assert not bmsseg("segment photo.png --mask segmented/photo.cutout.png").err
    assert in_place() == DEFAULT | {"photo.cutout.png"}


def test_outputs_without_a_record_move_together(bmsseg):
    bmsseg("segment photo.png --save labels,table")
    Path("segmented/.photo.bmsseg").write_text('{"format": 1, "files": {"../photo.png": [[], ""]}}')
    Path("segmented/photo.labels.tif.ovr").write_text("a viewer's small copies")
    bmsseg("segment photo.png --regions 2 --save labels")
    assert kept().keys() == {"photo.labels.tif", "photo.labels.tif.ovr", "photo.table.csv"}


def test_a_failure_puts_back_what_was_moved(tmp_path, monkeypatch):
    (tmp_path / "a.txt").write_text("the user's")

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("bmsseg.io.writers.atomic._replace_all", refuse)
    with pytest.raises(OSError), Destination(tmp_path).replacing(tmp_path / "a", ["a"]) as stage:
        stage(tmp_path / "a.txt").write_text("ours")
    assert [p.read_text() for p in tmp_path.rglob("*") if p.is_file()] == ["the user's"]


STEP = st.tuples(
    st.sampled_from(["A", "B", "user"]), st.sets(st.sampled_from("xyz")), st.booleans()
)


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(STEP, max_size=8))
def test_whatever_happens_only_an_inputs_own_untouched_files_vanish(tmp_path_factory, steps):
    folder, must_survive = tmp_path_factory.mktemp("out"), set()
    for number, (who, names, recipe) in enumerate(steps):
        texts = {folder / name: f"{who} {recipe} {number} {name}" for name in names}
        if who == "user":
            must_survive -= {path.read_text() for path in texts if path.exists()}
            for path, text in texts.items():
                path.write_text(text)
        else:
            here = (folder / name for name in "xyz" if (folder / name).exists())
            must_survive -= {text for path in here if (text := path.read_text())[0] == who}
            with Destination(folder).replacing(folder / "a", [who], str(recipe)) as stage:
                for path, text in texts.items():
                    stage(path).write_text(text)
            ours = [p.read_text() for p in folder.glob("[xyz]") if p.read_text()[0] != "u"]
            assert all(text.startswith(f"{who} {recipe}") for text in ours)
        must_survive |= set(texts.values())
        assert must_survive <= {p.read_text() for p in folder.rglob("[xyz]")}


@pytest.mark.parametrize(
    ("command", "name"),
    [("explore photo.png", "photo.html"), ("tune photo.png truth.png --hs 8", "settings.toml")],
)
@pytest.mark.slow
def test_pages_and_settings_follow_the_rule(bmsseg, command, name):
    save_stripes(Path("truth.png"), 3)
    Path(name).write_text("my own")
    assert "moved to" in bmsseg(command).err[-1] and not bmsseg(command).err
    assert kept(".") == {name: b"my own"}


def test_a_writer_waits_for_the_one_before(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "_SILENT_TRIES", 0)
    waits, events = threading.Event(), []
    monkeypatch.setattr(locking, "warn", lambda message: waits.set())

    def second():
        with locking.locked(tmp_path):
            events.append("second")

    with locking.locked(tmp_path):
        (thread := threading.Thread(target=second)).start()
        assert waits.wait(30)
        events.append("first")
    thread.join()
    assert events == ["first", "second"] and not list(tmp_path.iterdir())


@pytest.mark.parametrize("tiled", ["", "--tiled"])
def test_an_input_that_is_replaced_during_the_run_is_an_error(bmsseg, monkeypatch, tiled):
    tifffile.imwrite("a.tif", image := np.tri(64, dtype="u1") * 200, tile=(16, 16))
    tifffile.imwrite("b.tif", image.T, tile=(16, 16))

    def replace(*_):
        if Path("b.tif").exists():
            Path("b.tif").replace("a.tif")

    monkeypatch.setattr("bmsseg.cli.terminal.Reporter.progress", replace)
    done = bmsseg(f"segment a.tif {tiled}")
    assert done.status == 1 and "a.tif has changed during the run" in done.err[0]
    assert not in_place()
    tifffile.imwrite("b.tif", image, tile=(16, 16))
    with pytest.raises(OSError, match="has changed during the run"):
        package.segment_tiled("a.tif", progress=replace, workers=1)


@pytest.mark.slow
class TestBatches:
    @pytest.fixture(autouse=True)
    def plates(self, bmsseg):
        for plate, count in ("one", 3), ("two", 4):
            for well in "ab":
                os.utime(save_stripes(Path(plate, f"{well}.bmp"), count), (1e9, 1e9))

    def test_corrected_labels_stay_in_place_until_the_options_change(self, bmsseg):
        bmsseg("batch one")
        corrected = correct("segmented/a.labels.tif")
        save_stripes(Path("one/c.bmp"), 2)
        done = bmsseg("batch one")
        assert "1 done, 2 skipped" in done.out and "a.labels.tif" in done.err[0]
        assert Path("segmented/a.labels.tif").read_bytes() == corrected
        assert "moved to" in bmsseg("batch one --hs 5").err[0]
        assert kept() == {"a.labels.tif": corrected}

    def test_a_plate_with_equal_names_sizes_and_dates_is_done_and_keeps_the_first(self, bmsseg):
        bmsseg("batch one --save labels,table,report")
        first = {name: Path("segmented", name).read_bytes() for name in in_place()}
        bmsseg("batch two --save labels")
        assert counts() == dict.fromkeys(["a.bmp", "b.bmp"], ("done", "4"))
        assert first.items() <= kept().items()
        assert in_place() == {"a.labels.tif", "b.labels.tif", "summary.csv"}

    def test_swapped_files_are_done_again_and_copied_ones_are_not(self, bmsseg):
        shutil.copy2("two/b.bmp", "one/b.bmp")
        bmsseg("batch one")
        for old, new in ("a", "c"), ("b", "a"), ("c", "b"):
            Path(f"one/{old}.bmp").rename(f"one/{new}.bmp")
        assert not bmsseg("batch one").err
        assert counts() == {"a.bmp": ("done", "4"), "b.bmp": ("done", "3")}
        for folder in "one", "segmented":
            shutil.copytree(folder, f"copy/{folder}", copy_function=shutil.copy)
        done = bmsseg("batch copy/one -o copy/segmented")
        assert "2 skipped" in done.out and not done.err

    def test_the_users_own_files_survive_and_no_joined_file_goes_stale(self, bmsseg):
        Path("segmented").mkdir()
        own = {name: name.encode() for name in ("summary.csv", "table.csv", "report.html")}
        for name, content in own.items():
            Path("segmented", name).write_bytes(content)
        bmsseg("batch one --save table,report")
        assert kept() == own
        assert not bmsseg("batch one --save labels").err and "table.csv" in in_place()
        assert not bmsseg("batch one --save labels --regions 2").err
        assert in_place() == {"a.labels.tif", "b.labels.tif", "summary.csv"}
        assert not bmsseg("segment one/a.bmp --save labels --regions 2").err
        assert "summary.csv" in bmsseg("segment one/a.bmp --save labels").err[0]
        assert in_place() == {"a.labels.tif", "b.labels.tif"}

    @pytest.mark.parametrize("command", ["segment one/sub/c.bmp", "batch one/sub"])
    def test_a_run_into_a_subfolder_leaves_no_stale_table_above(self, bmsseg, command):
        save_stripes(Path("one/sub/c.bmp"), 3)
        bmsseg("batch one --save table")
        assert not bmsseg(f"{command} -o segmented/sub --save table").err
        bmsseg(f"{command} -o segmented/sub --save table --regions 2")
        assert kept().keys() == {"summary.csv", "table.csv"} and "table.csv" not in in_place()

    def test_the_outputs_of_an_input_that_now_fails_are_moved_aside(self, bmsseg):
        bmsseg("batch one --save labels")
        Path("one/a.bmp").write_text("damaged")
        assert bmsseg("batch one --save labels").status == 1
        assert kept().keys() == {"a.labels.tif"} and "a.labels.tif" not in in_place()

    def test_outputs_are_no_inputs_and_new_images_among_them_are(self, bmsseg):
        bmsseg("segment photo.png -o one/tried")
        bmsseg("segment photo.png -o one/unrecorded")
        Path("one/unrecorded/.photo.bmsseg").unlink()
        bmsseg("batch two -o one/earlier")
        for folder in "earlier", "out":
            save_stripes(Path("one", folder, "new.png"), 2)
        bmsseg("batch one -o one/out")
        assert {name: status for name, (status, _) in counts("one/out").items()} == {
            **dict.fromkeys(["a.bmp", "b.bmp", "earlier/new.png"], "done"),
            "out/new.png": "unread",
        }
        assert "3 done" in bmsseg("batch one/tried -o again").out

    def test_a_batch_of_format_1_resumes_and_loses_no_correction(self, bmsseg):
        out = Path(shutil.copytree(RELEASED / "0.10.0" / "batch", "segmented"))
        Path("in").mkdir()
        header, entry = map(json.loads, (out / MANIFEST).read_text().splitlines())
        image = Path(shutil.copy(RELEASED / "0.10.0" / "stripes.tif", "in"))
        outputs = ((out / name, stamp) for name, stamp in entry["outputs"].items())
        for path, stamp in (image, entry["stamp"]), *outputs:  # a checkout keeps no times
            stamp[1] = path.stat().st_mtime_ns
        (out / MANIFEST).write_text(f"{json.dumps(header)}\n{json.dumps(entry)}\n")
        (out / "stripes.table.csv").write_text("corrected")
        assert "1 done" in bmsseg("batch in --save labels,table").out
        assert kept()["stripes.table.csv"] == b"corrected" and "stripes.labels.tif" not in kept()
        assert "report.html" in kept().keys() - in_place()

    @needs_posix
    @pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
    def test_a_signal_to_all_its_processes_leaves_no_unfinished_file(self, name):
        for index in range(20):
            shutil.copy(PROJECT / "images" / "photo.png", f"one/{index}.png")
        process = launch("batch", "one", "--save", "labels,svg,geojson", "--jobs", 1)
        wait_until(lambda: len(list(Path("segmented").glob("*.tmp"))) > 1, process)
        os.killpg(process.pid, getattr(signal, name))
        process.communicate()
        assert process.returncode == 128 + getattr(signal, name)
        assert not list(Path("segmented").glob("*.tmp"))

    def test_two_at_once_leave_the_results_of_one(self):
        runs = [launch("batch", "two", "--regions", count) for count in (2, 3)]
        assert [run.communicate() and run.returncode for run in runs] == [0, 0]
        found = {str(opened(f"segmented/{well}.labels.tif").max()) for well in "ab"}
        assert len(found) == 1 and found == {count for _, count in counts().values()}
