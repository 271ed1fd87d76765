"""Outputs appear together and whole, or not at all."""

import errno
import os
import subprocess
import sys

import numpy as np
import pytest

from bmsseg import Picture
from bmsseg.io.writers.atomic import atomic_outputs
from bmsseg.io.writers.csv import write_csv
from bmsseg.io.writers.polygons import write_polygons
from bmsseg.io.writers.temporaries import sweep_temporaries
from bmsseg.vector.tracing import TracedRegions, trace_whole
from tests.platforms import needs_posix
from tests.writing import write_image, write_labels

NOISE = np.random.default_rng(5).integers(1, 200, (60, 60), np.uint8)
PIECES = TracedRegions(outlines := trace_whole(NOISE[None].astype(np.int32)), outlines.labels)
WRITERS = {
    "png": lambda path: write_image(path, NOISE, channel_axis=None),
    "tif": lambda path: write_labels(path, NOISE, settings={}),
    "csv": lambda path: write_csv(path, {"a": NOISE.ravel()}),
    "gpkg": lambda path: write_polygons(
        path, [PIECES], {"label": np.arange(200)}, Picture(pixels=NOISE), in_pieces=True
    ),
}


def test_files_appear_together_with_normal_permissions(tmp_path):
    (tmp_path / "plain").touch()
    finals = [tmp_path / "new" / "folder" / f"a.{suffix}" for suffix in WRITERS]
    with atomic_outputs() as stage:
        for final, write in zip(finals, WRITERS.values(), strict=True):
            write(stage(final))
        assert [path.name[0] for path in finals[0].parent.iterdir()] == ["."] * len(finals)
    assert set(finals[0].parent.iterdir()) == set(finals)
    assert {final.stat().st_mode for final in finals} == {(tmp_path / "plain").stat().st_mode}


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ValueError])
def test_failure_leaves_the_earlier_result(failure, tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(failure), atomic_outputs() as stage:
        stage(tmp_path / "a").write_text("new")
        stage(tmp_path / "b").write_text("new")
        raise failure
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_interrupt_between_renames_does_not_mix_old_and_new(tmp_path, monkeypatch):
    def rename_then_interrupt(temporary, final):
        monkeypatch.undo()
        temporary.replace(final)
        raise KeyboardInterrupt

    (tmp_path / "a").write_text("old")
    monkeypatch.setattr(type(tmp_path), "replace", rename_then_interrupt)
    with pytest.raises(KeyboardInterrupt), atomic_outputs() as stage:
        for name in "ab":
            stage(tmp_path / name).touch()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("locked", "abc")
def test_a_locked_output_leaves_all_as_they_were(locked, links, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "in use by a viewer")

    def replace_unless_locked(source, target):
        (refuse if locked in (source.name, target.name) else os.replace)(source, target)

    for name in {"a", locked}:
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(type(tmp_path), "replace", replace_unless_locked)
    monkeypatch.setattr(os, "link", os.link if links else refuse)
    with (
        pytest.raises(OSError, match=f"cannot write .*\\b{locked}: in use"),
        atomic_outputs() as stage,
    ):
        for name in "abc":
            stage(tmp_path / name).write_text("new")
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == dict.fromkeys(
        {"a", locked}, "old"
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("folder", "Is a directory"),
        pytest.param("file/a", "Not a directory", marks=needs_posix),
        pytest.param("x" * 300, "too long", marks=needs_posix),
    ],
)
def test_impossible_name_stops_all_outputs(name, cause, tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    with (
        pytest.raises(OSError, match=f"^cannot write .*{name}: .*{cause}$"),
        atomic_outputs() as stage,
    ):
        stage(tmp_path / "first").touch()
        stage(tmp_path / name).touch()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "folder"]


@pytest.mark.parametrize("suffix", WRITERS)
def test_running_out_of_room_names_the_final_file(suffix, tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with (
        pytest.raises(OSError, match=rf"^cannot write .*/a\.{suffix}: File too large$"),
        atomic_outputs() as stage,
    ):
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            WRITERS[suffix](stage(tmp_path / f"a.{suffix}"))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())


def test_sweep_takes_only_what_a_killed_run_left(tmp_path):
    (tmp_path / ".mine.tmp").touch()
    program = (
        "import os; os.getpid = lambda: 2**22 - 1\n"  # as in another container
        "import sys; from bmsseg.io.writers.atomic import atomic_outputs\n"
        "with atomic_outputs() as stage: stage(sys.argv[1]).touch(); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, tmp_path / "a"], **pipes) as run:
        run.stdout.readline()
        sweep_temporaries(tmp_path)
        assert len(list(tmp_path.iterdir())) == 2
        run.kill()
        run.wait()
    sweep_temporaries(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [".mine.tmp"]


def test_another_machines_file_is_swept_only_when_long_idle(tmp_path):
    fresh, idle = (tmp_path / f".bmsseg-0badcafe-{digit * 12}.tmp" for digit in "01")
    fresh.touch(), idle.touch()
    os.utime(idle, (0, 0))
    sweep_temporaries(tmp_path)
    assert list(tmp_path.iterdir()) == [fresh]
