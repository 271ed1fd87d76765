"""The disk cache of compiled code, and results on other processors."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[2]
pytestmark = pytest.mark.slow
CALLER = """
from bmsseg.compiled.jit import compiled, on_compilation
from callee import value

@compiled
def call():
    return value()

compilations = []
with on_compilation(lambda: compilations.append(1)):
    print(call(), bool(compilations))
"""
CALLEE = "from bmsseg.compiled.jit import inlined\n@inlined\ndef value():\n    return {}\n"
DIGESTS = """
import hashlib, itertools, bmsseg, skimage.data as data
photographs = data.chelsea()[:128, :128], data.astronaut(), data.coffee()[:200], data.camera()
for photograph, hr in itertools.product(photographs, (0.02, 0.03, 0.05, 0.1)):
    for hs in (8, 20):
        seg = bmsseg.segment(photograph, hs=hs, hr=hr)
        print([hashlib.sha256(part).hexdigest() for part in (seg.labels, seg.filtered())])
points = photographs[0].reshape(-1, 3)[::3].astype(float)
for bandwidth in (6, 9, 12, 16):
    labels = bmsseg.blurring_mean_shift(points, bandwidth=bandwidth).labels
    print(hashlib.sha256(labels).hexdigest())
"""


def run(*arguments, **environment):
    environment = (
        os.environ | {"PYTHONPATH": str(PROJECT), "PYTHONDONTWRITEBYTECODE": "1"} | environment
    )
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, env=environment, cwd=PROJECT, text=True).strip()


def test_the_cache_hits_notices_a_callees_edit_and_survives_damage(tmp_path):
    caller, callee, cache = tmp_path / "caller.py", tmp_path / "callee.py", tmp_path / "cache"
    caller.write_text(CALLER)
    callee.write_text(CALLEE.format(1))
    assert run(caller, NUMBA_CACHE_DIR=str(cache)) == "1 True"
    assert run(caller, NUMBA_CACHE_DIR=str(cache)) == "1 False"
    callee.write_text(CALLEE.format(2))
    assert run(caller, NUMBA_CACHE_DIR=str(cache)) == "2 True"
    for file in cache.rglob("*.code"):
        file.write_bytes(file.read_bytes()[:40])
    assert run(caller, NUMBA_CACHE_DIR=str(cache)) == "2 True"


FULL_DISK = """
from pathlib import Path
def full(path, content):
    with path.open("wb") as file:
        file.write(content[:100])
    raise OSError(28, "No space left on device")
Path.write_bytes = full
"""


def test_a_full_disk_never_leaves_stale_code(tmp_path):
    caller, cache = tmp_path / "caller.py", {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    caller.write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    (tmp_path / "on_a_full_disk.py").write_text(FULL_DISK + "import caller")
    assert run(caller, **cache) == "1 True"
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert run(tmp_path / "on_a_full_disk.py", **cache) == "2 True"
    assert len(list((tmp_path / "cache" / "bmsseg").iterdir())) == 1
    assert run(caller, **cache) == "2 True"


def test_a_numba_with_other_internals_only_loses_the_cache(tmp_path):
    change = "import numba.core.codegen as c; del c.CodeLibrary._get_compiled_object"
    (tmp_path / "caller.py").write_text(change + CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    assert [run(tmp_path / "caller.py", NUMBA_CACHE_DIR=str(tmp_path)) for _ in "12"] == [
        "1 True"
    ] * 2


def test_results_do_not_depend_on_the_processor(tmp_path):
    """Compile for the plainest processor, without FMA, and with the other width of vectors."""
    from bmsseg.compiled.lanes import VECTOR_BYTES

    widen = f"from bmsseg.compiled import lanes; lanes.VECTOR_BYTES = {96 - VECTOR_BYTES}"
    plainest = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    elsewhere = run("-c", widen + DIGESTS, NUMBA_CACHE_DIR=str(tmp_path), **plainest)
    assert elsewhere.splitlines() == run("-c", DIGESTS).splitlines()
