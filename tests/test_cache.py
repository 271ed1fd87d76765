"""The disk cache of compiled code, and results on other processors."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[1]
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
DIGEST = """
import hashlib, bmsseg
seg = bmsseg.segment(bmsseg.read_image("images/photo.png"))
print(hashlib.sha256(seg.labels).hexdigest())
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
    for file in cache.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert run(caller, NUMBA_CACHE_DIR=str(cache)) == "2 True"


def has_avx2():
    from llvmlite.binding import get_host_cpu_features

    return platform.machine() in ("x86_64", "AMD64") and get_host_cpu_features().get("avx2")


@pytest.mark.skipif(not has_avx2(), reason="needs a processor with AVX2")
def test_labels_do_not_depend_on_the_width_of_the_vectors(tmp_path):
    """Compile for AVX2 alone, with the vector width that this machine does not use."""
    from bmsseg.compiled.lanes import VECTOR_BYTES

    widen = f"from bmsseg.compiled import lanes; lanes.VECTOR_BYTES = {96 - VECTOR_BYTES}"
    haswell = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    assert run("-c", widen + DIGEST, NUMBA_CACHE_DIR=str(tmp_path), **haswell) == run("-c", DIGEST)
