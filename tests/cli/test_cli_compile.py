"""`bmsseg compile`. `.ci/try-install` checks that no usual run compiles after it."""

import tomllib
from pathlib import Path

import pytest

from bmsseg.cli import usual_runs
from bmsseg.compiled import cache
from bmsseg.compiled.numba_versions import TESTED


@pytest.mark.slow
def test_its_processes_share_the_runs_and_fill_the_cache(bmsseg, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(usual_runs, "RUNS", ["points", "measure mask.tif --save table"])
    done = bmsseg("compile --jobs 2")
    assert (done.status, done.err) == (0, []) and done.out.startswith("Compiled in")
    modules = {file.name.split(".")[0] for file in (tmp_path / "cache").rglob("*.code")}
    assert {"step", "totals"} <= modules
    assert {path.name for path in tmp_path.iterdir()} == {"cache", "photo.png"}


def test_a_run_that_fails_is_an_error(bmsseg, monkeypatch):
    monkeypatch.setattr(usual_runs, "RUNS", ["segment absent.tif"])
    done = bmsseg("compile")
    assert done.status == 1 and len(done.err) == 1 and "absent.tif" in done.err[0]


def test_without_a_writable_folder_it_names_the_remedy(bmsseg, monkeypatch):
    monkeypatch.setattr(cache, "writable_folder", lambda: None)
    done = bmsseg("compile")
    assert done.status == 1 and "set NUMBA_CACHE_DIR" in done.err[0]


FULL_DISK = """
import pathlib
def refuse(name, where):
    write = getattr(pathlib.Path, name)
    def full(path, content, *more):
        if not (content and where in path.name):
            return write(path, content, *more)
        path.touch()
        raise OSError(28, "No space left on device")
    setattr(pathlib.Path, name, full)
refuse("write_bytes", ".code")
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("more", "cause"), [("", "No space left"), ("refuse('write_text', '')", "disk is full")]
)
def test_a_full_disk_is_an_error(bmsseg, monkeypatch, tmp_path, more, cause):
    """In the second case, the processes cannot even write down their errors."""
    (tmp_path / "sitecustomize.py").write_text(FULL_DISK + more)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(usual_runs, "RUNS", ["measure mask.tif --save table"])
    done = bmsseg("compile")
    assert (done.status, done.out, len(done.err)) == (1, "", 1) and cause in done.err[0]


def test_pip_installs_only_a_tested_numba():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    bounds = {f"{name}>={least},<{beyond}" for name, (least, beyond) in TESTED.items()}
    assert bounds <= set(project["project"]["dependencies"])
