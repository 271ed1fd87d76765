"""`bmsseg compile`. `.ci/try-install` checks that no usual run compiles after it."""

import pytest

from bmsseg.cli import usual_runs
from bmsseg.compiled import cache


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
