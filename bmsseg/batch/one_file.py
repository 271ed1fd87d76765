"""Read a file, segment it and write the outputs: all of `bmsseg segment`, and a step of a batch."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bmsseg.batch.recipe import Recipe
from bmsseg.io.atomic import check_not_an_input, check_writable
from bmsseg.io.messages import about

if TYPE_CHECKING:
    from bmsseg.convergence import Convergence
    from bmsseg.picture import Picture
    from bmsseg.pipeline.segmentation import Segmentation
    from bmsseg.tiled.run import TiledRun

_Done = tuple["Segmentation | TiledRun", dict[str, Path]]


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
    start = time.perf_counter()
    from bmsseg.batch.route import choose_route
    from bmsseg.io.read import read_mask

    picture, tiled = choose_route(source, recipe)
    if not tiled and isinstance(mask := recipe.options.mask, Path):
        recipe = recipe.with_options(mask=read_mask(mask, max_pixels=recipe.max_pixels))

    # Only now, so that a bad file is refused without waiting for Numba.
    from bmsseg.compiled.jit import on_compilation

    with on_compilation(compiling), about(source):
        if picture is None or tiled:
            result, files = _in_tiles(picture, source, prefix, recipe)
        else:
            result, files = _in_memory(picture, source, prefix, recipe)
    return Report(
        regions=result.n_regions,
        seconds=time.perf_counter() - start,
        files=files,
        settings=result.settings,
        convergence=result.convergence,
    )


def _in_memory(picture: "Picture", source: Path, prefix: Path, recipe: Recipe) -> _Done:
    from bmsseg.batch.outputs import check_outputs, write_outputs
    from bmsseg.pipeline.in_memory import segment_with

    check_outputs(picture, recipe)
    result = segment_with(picture, recipe.options)
    return result, write_outputs(result, picture, source, prefix, recipe)


def _in_tiles(picture: "Picture | None", source: Path, prefix: Path, recipe: Recipe) -> _Done:
    from bmsseg.batch.outputs import with_spacing
    from bmsseg.tiled.outputs import ENDINGS, passes_for, write_outputs
    from bmsseg.tiled.run import TiledRun
    from bmsseg.tiled.running import connected

    finals = {kind: Path(f"{prefix}.{ENDINGS[kind]}") for kind in recipe.save}
    for final in finals.values():
        check_not_an_input(final, [source, *recipe.protected])
    with connected(recipe.scheduler):
        run = TiledRun(picture or source, recipe.options, recipe.max_pixels, passes_for(finals))
        write_outputs(run, finals, with_spacing(run.scene.header, recipe))
    return run, finals
