"""While a first run compiles its early stages, helper processes compile the later ones.

They share nothing with the run but the cache. If one fails or is late, the run compiles for itself.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bmsseg.base.machine import available_cores
from bmsseg.compiled.cache import writable_folder
from bmsseg.compiled.jit import on_compilation
from bmsseg.image.frame import Layout
from bmsseg.labels.method import Parameters

_MOST_HELPERS = 4
_claims: dict[tuple[object, ...], object] = {}  # each is helped with once in a process


@contextmanager
def compiling_ahead(parameters: Parameters, layout: Layout) -> Iterator[None]:
    """The helpers start when something has to be compiled, and end with the `with` block."""

    def start_helpers() -> None:
        count = (
            min(parameters.workers or _MOST_HELPERS + 1, available_cores(), _MOST_HELPERS + 1) - 1
        )
        stages, kind = _later_stages(parameters, layout), (len(layout.bands), layout.ndim)
        if not (count and _may_start_python() and writable_folder()):
            return
        if _claims.setdefault((*stages, *kind), claim := object()) is not claim:
            return
        from bmsseg.base.processes import start_python
        from bmsseg.pipeline.precompiled_stages import precompile

        with suppress(OSError):
            for first in range(min(count, len(stages))):
                helper = helpers.enter_context(
                    start_python(precompile, stages[first::count], *kind)
                )
                helpers.callback(helper.kill)

    with ExitStack() as helpers, on_compilation(start_helpers):
        yield


def _later_stages(parameters: Parameters, layout: Layout) -> list[str]:
    """Of `precompiled_stages.py`. In this order, one helper and the run repeat least."""
    if parameters.model:
        return ["measuring"]
    stages = ["diagonals", "cleaning", "merging", "clustering"]
    if not parameters.wants_cut:
        return stages
    # The plan would know the criterion, but making it compiles too. A wrong guess harms nothing.
    photograph = layout.ndim == 2 and len(layout.bands) in (1, 3)
    learned = photograph and parameters.criterion != "contrast"
    return ["learned_tree" if learned else "contrast_tree", *stages]


def _may_start_python() -> bool:
    """Not within a program that embeds Python, such as QGIS, nor in a worker of the user's pool."""
    pools = sys.modules.get("multiprocessing")
    plain = Path(sys.executable or "").name.lower().startswith("python")
    return plain and not getattr(sys, "frozen", False) and not (pools and pools.parent_process())
