"""The step's inner loop must compile to vector instructions."""

import platform
import re

import numba
import numpy as np
import pytest

from bmsseg.compiled import compiling
from bmsseg.meanshift import step
from bmsseg.meanshift.grid import find_neighbourhoods, lay_grid
from bmsseg.meanshift.kernels import KERNELS
from bmsseg.meanshift.step import Cloud

# Float arithmetic on whole vectors, and on single numbers.
X86 = r"\bv?(?:add|sub|mul|fn?madd\d+)p[sd]\b", r"\bv?(?:add|sub|mul|fn?madd\d+)s[sd]\b"
ARM = r"\bf(?:add|sub|mul|mla)(?:\.\w+)?\s+[vz]\d", r"\bf(?:add|sub|mul|madd)\s+[sd]\d"
INSTRUCTIONS = {"x86_64": X86, "amd64": X86, "aarch64": ARM, "arm64": ARM}
CALL = r"\b(?:callq?|blr?)\s"


def innermost_loops(assembly):
    """Each stretch from a label to a jump back to it that holds no other such stretch."""
    labels = {m[1]: m.end() for m in re.finditer(r"^(\.?LBB\w+):", assembly, re.M)}
    jumps = [(labels[m[1]], m.end()) for m in re.finditer(r"[ \t](\.?LBB\w+)$", assembly, re.M)]
    loops = [(start, end) for start, end in jumps if start < end]
    for start, end in loops:
        if sum(start <= inner[0] and inner[1] <= end for inner in loops) == 1:
            yield assembly[start:end]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_loop_over_neighbours_is_vectorised(dtype, monkeypatch):
    if platform.machine().lower() not in INSTRUCTIONS:
        pytest.skip("knows the instructions of x86 and ARM only")
    vector, scalar = INSTRUCTIONS[platform.machine().lower()]
    # Only Numba's own dispatcher keeps the assembly.
    fresh = numba.njit(**compiling.OPTIONS)(step._shift.function)
    monkeypatch.setattr(step, "_shift", fresh)
    d = 5
    points = np.random.default_rng(0).random((40, d)).astype(dtype)
    grid = lay_grid(points.min(0), points.max(0), [0, 1], 1)
    near = find_neighbourhoods(Cloud(points, np.ones(40, dtype)), np.arange(40, dtype="u4"), grid)
    step.shift(near, KERNELS["epanechnikov"], 1.0, 0.25)

    [assembly] = fresh.inspect_asm().values()
    loop = max(innermost_loops(assembly), key=lambda loop: len(re.findall(vector, loop)))
    assert len(re.findall(vector, loop)) >= 3 * d  # a difference, a square and a sum an axis
    assert not re.search(scalar, loop)
    assert not re.search(CALL, loop)
