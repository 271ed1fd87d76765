"""`segment_folder`: its outputs, what a rerun redoes, and real kills."""

import csv
import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
import rasterio.shutil
import tifffile
import zarr
from PIL import Image

import bmsseg
from bmsseg.jobs.batch import MANIFEST
from tests.commands import PROJECT, files_under, launch, opened, save_stripes, stripes, wait_until
from tests.platforms import NOT_FOUND, needs_posix
from tests.rasters import save_geotiff
from tests.scans import save_series

pytestmark = pytest.mark.slow

ENDINGS = ("labels.tif", "mean.png", "overlay.png")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def redone(**options):
    rows = bmsseg.segment_folder("in", "out", **options)
    return {row.input for row in rows if row.status == "done"}


def test_mirrors_the_folder_and_lists_every_input():
    counts = {"=1+1.png": 1, "a.bmp": 2, "a.png": 3, "sub/é b.png": 4}
    for name, count in counts.items():
        save_stripes(Path("in", name), count)
    Path("in/0.jpg").touch()
    calls = []
    rows = bmsseg.segment_folder("in", "in/out", jobs=2, progress=lambda *call: calls.append(call))

    prefixes = {"=1+1": 1, "a.bmp": 2, "a.png": 3, "sub/é b": 4}
    outputs = {f"{prefix}.{ending}" for prefix in prefixes for ending in ENDINGS}
    assert files_under("in/out") == {*outputs, "summary.csv", "summary.excel.csv", MANIFEST}
    assert {name for row in rows for name in row.outputs} == outputs
    for prefix, count in prefixes.items():
        np.testing.assert_array_equal(opened(f"in/out/{prefix}.labels.tif"), stripes(count))
    failed, *done = csv.DictReader(Path("in/out/summary.csv").read_text("utf-8").splitlines())
    assert failed["error"] == "cannot read 0.jpg: the file is empty"
    assert [row["input"] for row in done] == ["'=1+1.png", "a.bmp", "a.png", "sub/é b.png"]
    assert [row["regions"] for row in done] == ["1", "2", "3", "4"]
    assert calls == [(count, 5) for count in range(6)]


def test_rerun_redoes_exactly_what_changed():
    for name in "abcd":
        save_stripes(Path(f"in/{name}.png"), 2)
    everything = redone()
    assert (len(everything), redone(workers=1)) == (4, set())

    save_stripes(Path("in/a.png"), 3)
    Path("out/b.mean.png").unlink()
    Path("out/c.labels.tif").write_text("damaged")
    save_stripes(Path("in/d.bmp"), 4)
    with Path("out", MANIFEST).open("a") as manifest:
        manifest.write('{"input": "torn by a ki')
    with pytest.warns(bmsseg.BmssegWarning, match=r"^moved to .*: c\.labels\.tif$"):
        assert redone() == {"a.png", "b.png", "c.png", "d.bmp"}
    assert [opened(f"out/{name}.labels.tif").max() for name in ("a", "d", "d.bmp")] == [3, 2, 4]
    assert redone() == set()
    for change in ({"force": True}, {"hs": 5}, {"hs": 5, "save": "table"}):
        assert redone(jobs=1, **change) == {*everything, "d.bmp"}


def test_a_warning_names_its_file():
    frames = [Image.new("L", (9, 9), shade) for shade in (0, 200)]
    save_stripes(Path("in/a.gif"), 2, save_all=True, append_images=frames)
    with pytest.warns(bmsseg.BmssegWarning, match=r"^in.a\.gif: this is an animation"):
        (row,) = bmsseg.segment_folder("in", "out")
    assert len(row.warnings) == 1


@pytest.mark.parametrize(
    ("source", "out", "options", "cause"),
    [
        ("in", "in", {}, "holds inputs"),
        ("in", ".", {}, "holds inputs"),
        ("in/a.png", "out", {}, r"use bmsseg\.segment"),
        ("missing", "out", {}, f"cannot read missing: {NOT_FOUND}"),
        ("newer", "out", {}, "no images"),
        ("in", "newer", {}, "a newer bmsseg"),
        ("in", "out", {"jobs": 0}, "jobs must be"),
        ("in", "out", {"save": []}, "save must be"),
    ],
)
def test_refusals(source, out, options, cause):
    for name in ("in/a.png", "in/in/a.png"):
        save_stripes(Path(name), 2)
    Path("newer").mkdir()
    Path("newer", MANIFEST).write_text('{"format": 3}\n')
    before = files_under(".")
    with pytest.raises((ValueError, OSError), match=cause):
        bmsseg.segment_folder(source, out, **options)
    assert files_under(".") == before


def test_a_full_disk_stops_the_batch(monkeypatch):
    # Workers are new processes, so the fault has to come in with Python's start-up.
    Path("sitecustomize.py").write_text(
        "import errno, os, pathlib\n"
        "def full(*_): raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))\n"
        "pathlib.Path.replace = full"
    )
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    for name in "ab":
        save_stripes(Path(f"in/{name}.png"), 2)
    with pytest.raises(OSError, match=r"^cannot write out.a\..*No space left.*make room"):
        bmsseg.segment_folder("in", "out", jobs=1)
    assert files_under("out") == {MANIFEST}


def test_a_worker_that_dies_costs_one_file():
    for name in "abc":
        save_stripes(Path(f"in/{name}.png"), 2)

    def kill_after_the_first(done, total):
        if done == 1:
            (worker,) = (
                child
                for child in psutil.Process().children()
                if is_at_work(child)
                if "bmsseg.jobs.batch.workers" in " ".join(child.cmdline())
            )
            worker.kill()

    rows = bmsseg.segment_folder("in", "out", jobs=1, progress=kill_after_the_first)
    assert [row.status for row in rows] == ["done", "failed", "done"]
    assert "cannot segment b.png: its process died" in rows[1].error


@needs_posix
def test_killed_again_and_again_it_ends_like_an_unbroken_run():
    Path("in").mkdir()
    photo = opened(PROJECT / "images" / "photo.png")
    for index in range(40):
        Image.fromarray(photo[index : index + 200, :300]).save(f"in/{index}.bmp")
    bmsseg.segment_folder("in", "unbroken")

    def results(folder):
        names = [name for name in files_under(folder) if name.endswith(ENDINGS)]
        return {name: Path(folder, name).read_bytes() for name in names}

    truth = results("unbroken")
    for kill, written in [(os.killpg, 4), (os.kill, 12), (os.killpg, 20)]:
        process = launch("batch", "in", "-o", "out", "--jobs", 2)
        wait_until(lambda n=written: len(list(Path("out").glob("*.tif"))) >= n, process)
        wait_until(lambda: any(Path("out").glob("*.tmp")), process)  # in the middle of writing
        workers = psutil.Process(process.pid).children()
        kill(process.pid, signal.SIGKILL)
        process.communicate()
        while any(map(is_at_work, workers)):
            psutil.wait_procs(workers, timeout=0.01)
        assert results("out").items() < truth.items()

    assert 0 < len(redone()) < 30
    assert results("out") == truth
    assert files_under("out") == files_under("unbroken")


def is_at_work(process):
    try:
        # Its files stay locked until its last thread has ended.
        return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
    except psutil.NoSuchProcess:
        return False


def test_a_worker_never_reads_its_input_beside_other_work(monkeypatch):
    """On Windows, a read that is pending on stdin makes importing NumPy hang."""
    Path("sitecustomize.py").write_text(
        "import pickle, threading\n"
        "load = pickle.load\n"
        "def on_the_main_thread(file):\n"
        "    assert threading.current_thread() is threading.main_thread()\n"
        "    return load(file)\n"
        "pickle.load = on_the_main_thread"
    )
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    save_stripes(Path("in/a.png"), 2)
    assert redone() == {"a.png"}


def test_a_changed_sidecar_or_source_redoes_the_file():
    save_stripes(Path("in/a.png"), 2)
    rasterio.shutil.copy(
        save_geotiff("in/b.tif", stripes(2).astype("u1")), "in/c.vrt", driver="VRT"
    )
    assert redone() == {"a.png", "b.tif", "c.vrt"}
    for size in (10, 200):
        Path("in/a.pgw").write_text(f"{size}\n0\n0\n-10\n5\n5\n")
        assert redone() == {"a.png"}
        assert bmsseg.read_image("out/a.labels.tif").transform[0] == size
    save_geotiff("in/b.tif", stripes(3).astype("u1"))
    assert redone() == {"b.tif", "c.vrt"}
    Path("in/a.pgw").unlink()
    assert (redone(), redone(), redone(nodata=1)) == ({"a.png"}, set(), {"a.png", "b.tif", "c.vrt"})


def test_stores_series_and_other_formats_are_all_accounted_for():
    zarr.create_array("in/a.zarr", data=stripes(2).astype("u1") * 90)
    save_series(Path("in/head"), [0, 1, 2])
    save_series(Path("in/both"), [0, 1], name="a")
    save_series(Path("in/both"), [0, 1, 2, 3], name="b")
    save_series(Path("in/both"), [0], name="c")
    Path("in/scan.oib").write_bytes(bytes(99))
    Path("in/notes.txt").write_text("of no interest")
    with pytest.warns(bmsseg.BmssegWarning, match=r"^not read.*scan\.oib$"):
        *rows, unread = bmsseg.segment_folder("in", "out", save="labels")
    assert (unread.input, unread.status) == ("scan.oib", "unread") and "no format" in unread.error
    shapes = {row.input: tifffile.imread(Path("out", row.outputs[0])).shape for row in rows}
    planes = {"both/a0.dcm": (2,), "both/b0.dcm": (4,), "both/c0.dcm": (), "head": (3,)}
    assert shapes == {"a.zarr": (48, 48)} | {name: (*n, 12, 16) for name, n in planes.items()}
    save_series(Path("in/head"), [0, 1, 2, 3])
    with pytest.warns(bmsseg.BmssegWarning):
        assert redone(save="labels") == {"head"}
