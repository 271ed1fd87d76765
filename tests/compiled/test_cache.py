"""The disk cache of compiled code, and results on other processors."""

import os
import shutil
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


@pytest.fixture
def program(tmp_path):
    """Runs the caller after some lines, and gives its output and its lines of warnings."""
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))

    def run_after(lines="", folder=tmp_path, **environment):
        start = f"import sys, pathlib; sys.path.insert(0, {str(folder)!r})\n"
        tell = "import warnings; warnings.showwarning = lambda text, *_: print(text)\n"
        environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | environment
        return run("-W", "always", "-c", f"{start}{tell}{lines}\nimport caller", **environment)

    return run_after


def edit(path, text):
    return f"pathlib.Path({str(path)!r}).write_text({text!r})\n"


def test_an_edit_after_the_import_leaves_no_stale_code(program, tmp_path):
    """It falls between the imports of the callee and the caller, as an upgrade might."""
    assert program("import callee\n" + edit(tmp_path / "callee.py", CALLEE.format(2))) == "1 True"
    assert program() == "2 True"
    assert program("import callee\n" + edit(tmp_path / "callee.py", CALLEE.format(3))) == "2 False"
    assert program("import callee, importlib; importlib.reload(callee)") == "3 True"


@pytest.mark.parametrize("use", ["far.N", "N", "far.TABLE[0]", "far.PAIR[0]"])
def test_a_constant_from_another_folder_outdates_the_code(program, tmp_path, use):
    (tmp_path / "callee.py").write_text("import far\nfrom far import N\n" + CALLEE.format(use))
    (tmp_path / "far").mkdir()
    for n in 1, 2:
        constants = f"import numpy; N, TABLE, PAIR = {n}, numpy.array([{n}]), ({n}, 0)"
        (tmp_path / "far" / "__init__.py").write_text(constants)
        assert program() == f"{n} True"


def test_code_from_a_compiler_that_was_replaced_is_not_kept(program, tmp_path):
    ours = shutil.ignore_patterns("__pycache__", "*.npz")
    entry = shutil.copytree(PROJECT / "bmsseg", tmp_path / "bmsseg", ignore=ours)
    entry /= "compiled/compiling.py"
    source = entry.read_text()
    assert program("import callee\n" + edit(entry, source + "# newer")) == "1 True"
    entry.write_text(source)
    assert [program(), program()] == ["1 True", "1 False"]


def test_the_code_serves_through_a_link(program, tmp_path):
    (link := tmp_path / "link").symlink_to(tmp_path.parent, target_is_directory=True)
    assert [program(), program(folder=link / tmp_path.name)] == ["1 True", "1 False"]


def test_generic_code_serves_on_another_processor(program):
    other = "import llvmlite.binding as b; b.get_host_cpu_name = lambda: 'nocona'\n"
    other += "b.get_host_cpu_features = lambda: b.targets.FeatureMap(sse3=True)"
    found = [program(lines, NUMBA_CPU_NAME="generic") for lines in ("", other)]
    assert found == ["1 True", "1 False"]


def test_numba_disable_jit_holds_only_for_the_users_functions(tmp_path):
    lines = "import bmsseg, numba; print(bmsseg.from_labels([[1, 1, 2]]).table()['area'].tolist())"
    lines += "; print(type(numba.njit(lambda: 0)).__name__)"
    said = run("-c", lines, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path))
    assert said.splitlines() == ["[2, 1]", "function"] and list(tmp_path.rglob("*.code"))


TWO_CALLS = """
import bmsseg.compiled.jit as jit
try:
    jit.compiled(lambda: 5)(), jit.compiled(lambda x: x)(6)
except ImportError as error:
    sys.exit(print(error))
"""
NEWER = "import numba; numba.__version__ = '0.99.0'\n"
OTHER_INTERNALS = "import numba.core.codegen as c; del c.CodeLibrary._get_compiled_object\n"


@pytest.mark.parametrize(
    ("change", "message", "result"),
    [
        (NEWER, "has not been tested with numba 0.99.0", ["1 True"]),
        (NEWER + OTHER_INTERNALS, "compile again in every run with numba 0.99.0", ["1 True"]),
        (OTHER_INTERNALS, "compile again in every run with this Numba", ["1 True"]),
        (NEWER + OTHER_INTERNALS + "del numba.njit", "does not work with numba 0.99.0", []),
        ("import numba.np.arrayobj as a; del a.populate_array", "cannot use this Numba", []),
    ],
)
def test_another_numba_is_named_once(program, change, message, result):
    said, *rest = program(change + TWO_CALLS).splitlines()
    assert message in said and 'pip install "numba>=' in said and rest == result


def test_results_do_not_depend_on_the_processor(tmp_path):
    """Compile for the plainest processor, without FMA, and with the other width of vectors."""
    from bmsseg.compiled.lanes import VECTOR_BYTES

    widen = f"from bmsseg.compiled import lanes; lanes.VECTOR_BYTES = {96 - VECTOR_BYTES}"
    plainest = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    elsewhere = run("-c", widen + DIGESTS, NUMBA_CACHE_DIR=str(tmp_path), **plainest)
    assert elsewhere.splitlines() == run("-c", DIGESTS).splitlines()
