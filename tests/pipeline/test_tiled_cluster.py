"""Tiled runs on a real cluster of worker processes, on loopback."""

import os
import signal
import socket
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster, futures_of, wait

from bmsseg import segment, segment_tiled
from bmsseg.pipeline.tiled.scheduler import LARGE_GRAPH
from tests.commands import files_under, launch, segmented, wait_until
from tests.platforms import KILL, needs_posix
from tests.rasters import HS, holes, photograph, save_geotiff

pytestmark = pytest.mark.slow

PHOTO = photograph(700, 1000)
MASK = holes(PHOTO.shape)


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture(scope="module")
def expected():
    return segment(PHOTO, hs=HS).labels


def test_an_active_client_does_the_work(client):
    caller = os.getpid()

    def elsewhere(chunk):
        assert os.getpid() != caller
        return chunk * np.uint16(11)

    image = da.from_array(PHOTO, (333, 450, 2)).map_blocks(elsewhere, meta=np.empty((0,) * 3, "u2"))
    mask = da.from_array(MASK, 500).persist()
    labels = segment_tiled(image, hs=HS, mask=mask, n_regions=50)
    expected = segment(PHOTO * np.uint16(11), hs=HS, mask=MASK, n_regions=50).labels
    assert np.array_equal(labels.compute(), expected)
    assert np.array_equal(labels.compute(scheduler="synchronous"), expected)


def test_a_worker_killed_in_the_middle_of_a_task(client, expected, tmp_path):
    def fatal_once(chunk, block_id=None):
        if block_id == (1, 1, 0) and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), KILL)
        return chunk

    image = da.from_array(PHOTO, (400, 500, 3)).map_blocks(fatal_once, meta=PHOTO[:0, :0, :0])
    assert np.array_equal(segment_tiled(image, hs=HS).compute(), expected)
    assert (tmp_path / "killed").exists()


def test_labels_kept_on_the_cluster_outlive_their_worker(client, expected):
    with dask.config.set({LARGE_GRAPH: "1 kB"}):
        labels = segment_tiled(PHOTO, hs=HS)
    wait(kept := futures_of(labels))
    holder = client.who_has(kept)[kept[0].key][0]
    os.kill(client.run(os.getpid)[holder], KILL)
    assert np.array_equal(labels.compute(), expected)


def test_the_command_runs_on_a_scheduler(bmsseg, cluster, expected):
    tifffile.imwrite("scene.tif", PHOTO, tile=(256, 256), compression="zlib")
    before = cluster.scheduler.n_tasks
    line = f"segment scene.tif --hs {HS} --save labels,mean,overlay,table"
    assert bmsseg(f"{line} --scheduler {cluster.scheduler_address} -o there").status == 0
    assert cluster.scheduler.n_tasks > before
    assert np.array_equal(tifffile.imread("there/scene.labels.tif"), expected)
    assert bmsseg(f"{line} --tiled -o here").status == 0
    for name in ("scene.labels.tif", "scene.mean.tif", "scene.overlay.tif"):
        assert Path("there", name).read_bytes() == Path("here", name).read_bytes()


def test_workers_of_another_version_are_refused(client, monkeypatch):
    monkeypatch.setattr("bmsseg.pipeline.tiled.scheduler.__version__", "0.0.1")
    with pytest.raises(ValueError, match=r"install 0\.0\.1 on all"):
        segment_tiled(PHOTO[:50, :50], hs=HS)


def test_a_file_that_the_workers_cannot_find(client, tmp_path):
    tifffile.imwrite(path := tmp_path / "scene.tif", PHOTO[:50, :50])
    second_pass = {"n_regions": 1, "criterion": "contrast"}
    with pytest.raises(FileNotFoundError, match=r"scene\.tif.*every worker must find it"):
        segment_tiled(path, hs=HS, progress=lambda *_: path.unlink(), **second_pass)


def test_a_scheduler_that_does_not_answer(bmsseg):
    tifffile.imwrite("scene.tif", PHOTO[:50, :50])
    with socket.socket() as reserved, dask.config.set({"distributed.comm.timeouts.connect": 0.2}):
        reserved.bind(("127.0.0.1", 0))
        done = bmsseg(f"segment scene.tif --scheduler tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert done.status == 1 and len(done.err) == 1 and "dask scheduler" in done.err[0]


@needs_posix
@pytest.mark.parametrize(
    ("number", "on_cluster"),
    [(signal.SIGINT, True), (signal.SIGTERM, False), (KILL, False)],
)
def test_an_interrupted_run_leaves_no_partial_file(tmp_path, cluster, number, on_cluster):
    tifffile.imwrite(tmp_path / "scene.tif", PHOTO[:600, :600])
    out = tmp_path / "out"
    out.mkdir()
    (out / "scene.mean.tif").write_text("from an earlier run")
    # It stalls between two tiles of its second raster, with the first complete.
    stalling = (
        "import time, pathlib, bmsseg.cli, bmsseg.io.writers.tiff as tiles\n"
        "in_order = tiles.Spool._in_order\n"
        "def stall(self, extents):\n"
        "    for count, tile in enumerate(in_order(self, extents)):\n"
        "        if count == 4 and self._layout.series[0].shape[-1] == 3:\n"
        "            pathlib.Path('stalled').touch(); time.sleep(600)\n"
        "        yield tile\n"
        "tiles.Spool._in_order = stall; bmsseg.cli.main()"
    )
    where = ["--scheduler", cluster.scheduler_address] if on_cluster else ["--tiled"]
    command = ["segment", "scene.tif", "--hs", HS, "-o", out, *where]
    process = launch(*command, python=("-c", stalling), cwd=tmp_path)
    wait_until((tmp_path / "stalled").exists, process)
    assert len(files_under(out)) == 4
    process.send_signal(number)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == (-number if number == KILL else 128 + number)
    left = {name for name in files_under(out) if number != KILL or name[0] != "."}
    assert left == {"scene.mean.tif"}
    assert (out / "scene.mean.tif").read_text() == "from an earlier run"


@pytest.mark.parametrize("wrap", [lambda array: array, da.from_zarr])
def test_a_zarr_array_opened_by_a_relative_path(client, expected, tmp_path, monkeypatch, wrap):
    monkeypatch.chdir(tmp_path)  # which the workers do not follow
    array = zarr.create_array("a.zarr", data=PHOTO, chunks=(256, 256, 3))
    assert np.array_equal(segment_tiled(wrap(array), hs=HS).compute(), expected)


def test_workers_open_a_georeferenced_time_series(bmsseg, cluster):
    save_geotiff("dates.tif", PHOTO[:300, :600])
    line = f"dates.tif --axes TYX --hs {HS}"
    there = segmented(bmsseg, f"{line} --scheduler {cluster.scheduler_address}").labels
    assert np.array_equal(there, segmented(bmsseg, line).labels) and there.shape == (3, 300, 600)
