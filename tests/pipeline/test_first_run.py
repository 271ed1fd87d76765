"""A first run has helpers compile its later stages. A warm run does not need Numba."""

import os

import numpy as np
import psutil
import pytest

from bmsseg import Picture
from bmsseg.base.options import Options
from bmsseg.compiled.cache import CacheFile
from bmsseg.pipeline import precompiling
from bmsseg.pipeline.resolving import resolve
from tests.commands import launch, wait_until
from tests.pictures import IMAGES
from tests.platforms import KILL

NOTING = """
import bmsseg, numpy, sys
from bmsseg.compiled.cache import CacheFile
from bmsseg.pipeline.precompiled_stages import _Stages
read = CacheFile.read
CacheFile.read = lambda file: print(file._name + " ") or read(file)  # threads print at once
"""
BANDS = "bmsseg.read_image(sys.argv[1]).pixels[:150, :150, numpy.arange({}) % 3]"


def variants_of(program):
    process = launch(IMAGES / "photo.png", python=("-c", NOTING + program))
    out, err = process.communicate()
    assert process.returncode == 0, err
    return set(out.split())


@pytest.mark.slow
@pytest.mark.parametrize(("bands", "tree"), [(3, "learned_tree"), (5, "contrast_tree")])
def test_a_helper_compiles_only_what_a_run_needs(bands, tree):
    needed = variants_of(f"bmsseg.segment({BANDS.format(bands)}, level=0.5).table()")
    stages = ["diagonals", "cleaning", "merging", "clustering", "measuring", tree]
    precompiled = variants_of("".join(f"_Stages({bands}, 2).{stage}()\n" for stage in stages))
    assert precompiled <= needed and len(precompiled) > 0.6 * len(needed)


def test_a_warm_run_does_not_import_numba(tmp_path):
    program = "import sys; from bmsseg.cli.commands import run; "
    program += "print(run(sys.argv[1:]), 'numba' in sys.modules)"
    line = "segment", IMAGES / "photo.png", "-o", tmp_path, "--level", 0.5
    printed = [launch(*line, python=("-c", program)).communicate()[0] for _ in range(2)]
    assert printed[1].splitlines()[-1] == "0 False"


@pytest.mark.slow
@pytest.mark.skipif(precompiling.available_cores() < 2, reason="helpers need a second core")
def test_helpers_end_with_a_run_that_is_killed(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    process = launch("segment", IMAGES / "photo.png", "-o", tmp_path, env=cache)
    wait_until(lambda: list(tmp_path.rglob("diagonals.*.code")), process)
    started = psutil.Process(process.pid).children(recursive=True)
    os.kill(process.pid, KILL)
    process.communicate()
    alive = psutil.wait_procs(started, timeout=3)[1]
    assert started and [p for p in alive if p.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.parametrize(
    ("workers", "executable", "count"),
    [(None, "python3", 2), (2, "python.exe", 1), (1, "python", 0), (None, "qgis", 0)],
)
def test_helpers_respect_the_workers_and_the_host(workers, executable, count, monkeypatch):
    from bmsseg.base import processes
    from bmsseg.compiled.jit import compiled

    started = []

    def start_python(*_):
        started.append(launch(python=("-c", "input()"), stdin=-1))
        return started[-1]

    executor, parameters, _ = resolve(Picture(pixels=np.zeros((9, 9))), Options(workers=workers))
    monkeypatch.setattr(precompiling, "_claims", {})
    monkeypatch.setattr(precompiling, "available_cores", lambda: 3)
    monkeypatch.setattr(
        precompiling, "sys", type("", (), {"executable": executable, "modules": {}})
    )
    monkeypatch.setattr(processes, "start_python", start_python)
    monkeypatch.setattr(CacheFile, "read", lambda _: None)
    with precompiling.compiling_ahead(parameters, executor.layout):
        assert compiled(lambda values: len(values))(np.zeros(3)) == 3
    assert len(started) == count and all(process.poll() is not None for process in started)
