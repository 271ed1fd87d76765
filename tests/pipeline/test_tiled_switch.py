"""An input too large for memory goes to tiles by itself, and says so."""

import sys

import numpy as np
import pytest
import tifffile

from bmsseg.base import machine
from bmsseg.cli.segment import segment
from bmsseg.jobs import route
from tests.commands import COLOURS, files_under, stripes


@pytest.fixture
def short_of_memory(bmsseg, monkeypatch):
    tifffile.imwrite("scene.tif", COLOURS[stripes(3) - 1])
    monkeypatch.setattr(route, "_FEWEST_PIXELS", 0)
    monkeypatch.setattr(route, "available_bytes", lambda: 10**8)


@pytest.fixture
def low_limit(monkeypatch):
    """The default limit, as 1,000 pixels."""
    monkeypatch.setattr(route, "MAX_PIXELS", 1000)
    flag = next(flag for flag in segment.params if flag.name == "max_pixels")
    monkeypatch.setattr(flag, "default", "1000")


def is_tiled(name):
    with tifffile.TiffFile(f"segmented/{name}.labels.tif") as tiff:
        assert np.array_equal(tiff.asarray(), stripes(3))
        return tiff.pages.first.is_tiled


@pytest.mark.parametrize("name", ["scene.tif", "photo.png"])
def test_it_switches_and_says_so(bmsseg, short_of_memory, name):
    done = bmsseg(f"segment {name}")
    assert done.status == 0 and len(done.err) == 1
    assert "of 0.1 GB, so it is segmented in tiles" in done.err[0]
    assert is_tiled(name[:5]) and len(files_under("segmented")) == 3


def test_no_tiled_keeps_it_in_memory(bmsseg, short_of_memory):
    assert not bmsseg("segment scene.tif --no-tiled").err and not is_tiled("scene")


def test_it_names_the_extra(bmsseg, short_of_memory, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask", None)
    done = bmsseg("segment scene.tif")
    assert done.status == 1 and len(done.err) == 1
    assert "GB of memory" in done.err[0] and "bmsseg[dask]" in done.err[0]


def test_it_names_an_option_that_tiles_lack(bmsseg, short_of_memory):
    done = bmsseg("segment scene.tif --exact")
    assert done.status == 1 and "GB of memory" in done.err[0] and "--exact" in done.err[0]


def test_beyond_the_default_limit_it_switches(bmsseg, low_limit):
    tifffile.imwrite("scene.tif", COLOURS[stripes(3) - 1])
    assert "over the limit of 1,000 pixels" in bmsseg("segment scene.tif").err[0]
    assert is_tiled("scene")


@pytest.mark.parametrize("flags", ["", "--tiled"])
def test_a_limit_that_the_user_sets_holds(bmsseg, flags):
    tifffile.imwrite("scene.tif", COLOURS[stripes(3) - 1])
    done = bmsseg(f"segment scene.tif --max-pixels 2000 {flags}")
    assert done.status == 1 and "--max-pixels" in done.err[0]


def test_a_tiny_file_that_claims_a_vast_image_is_still_refused(bmsseg):
    absent = iter([b""] * 100)
    how = {"tile": (4096, 4096), "compression": "zlib"}
    tifffile.imwrite("scene.tif", absent, shape=(40960, 40960), dtype=np.uint8, **how)
    done = bmsseg("segment scene.tif")
    assert done.status == 1 and len(done.err) == 1 and "--max-pixels" in done.err[0]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 4096),
        ({"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "max\n"}, 4096),
        (
            {
                "proc/self/cgroup": "0::/job/step\n",
                "sys/fs/cgroup/job/step/memory.max": "max\n",
                "sys/fs/cgroup/job/memory.max": "3000\n",
            },
            3000,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu:/\n4:memory:/docker/abc\n",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": "2000\n",
            },
            2000,
        ),
    ],
)
def test_available_memory_respects_control_groups(tmp_path, files, expected):
    for name, text in {"proc/meminfo": "MemTotal: 9 kB\nMemAvailable: 4 kB\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine.available_bytes(tmp_path) == expected


@pytest.mark.parametrize(
    ("group", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("3:cpu,cpuacct:/docker/abc", {"cpu,cpuacct/cpu.cfs_quota_us": "200000"}, 2),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, 64),
    ],
)
def test_a_cpu_quota_counts(tmp_path, monkeypatch, group, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    files = {**files, "cpu,cpuacct/cpu.cfs_period_us": "100000", "../../../proc/self/cgroup": group}
    for name, text in files.items():
        (path := (tmp_path / "sys/fs/cgroup" / name).resolve()).parent.mkdir(
            parents=True, exist_ok=True
        )
        path.write_text(text + "\n")
    assert machine.available_cores(tmp_path) == cores
