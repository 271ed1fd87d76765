"""Read a file, segment it and write the outputs: all of `bmsseg segment`, and a step of a batch."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bmsseg.batch.recipe import Recipe
from bmsseg.io.atomic import check_writable
from bmsseg.io.messages import about

if TYPE_CHECKING:
    from bmsseg.convergence import Convergence


@dataclass(frozen=True, kw_only=True)
class Report:
    regions: int
    seconds: float
    files: dict[str, Path]  # by kind of output
    settings: dict[str, Any]  # as they were used, with nothing left at "auto"
    convergence: "Convergence"


def segment_file(
    source: Path, prefix: Path, recipe: Recipe, compiling: Callable[[], None]
) -> Report:
    """Write `prefix`.labels.tif and the other outputs: all of them, or none."""
    check_writable(prefix.parent)
    return _in_memory(source, prefix, recipe, compiling)


def _in_memory(source: Path, prefix: Path, recipe: Recipe, compiling: Callable[[], None]) -> Report:
    start = time.perf_counter()
    from bmsseg.io.read import read_image

    picture = read_image(source, max_pixels=recipe.max_pixels)

    # Only now, so that a bad file is refused without waiting for Numba.
    from bmsseg.batch.outputs import check_outputs, write_outputs
    from bmsseg.compiled.jit import on_compilation
    from bmsseg.pipeline.in_memory import segment_with

    with on_compilation(compiling), about(source):
        check_outputs(picture, recipe)
        result = segment_with(picture, recipe.options)
        files = write_outputs(result, picture, source, prefix, recipe)
    return Report(
        regions=result.n_regions,
        seconds=time.perf_counter() - start,
        files=files,
        settings=result.settings,
        convergence=result.convergence,
    )
