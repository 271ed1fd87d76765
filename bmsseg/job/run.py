"""Open a file, segment it and write the outputs: all of `bmsseg segment`, and a step of a batch."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bmsseg.io.messages import about
from bmsseg.io.writers.atomic import check_not_in_use, check_writable
from bmsseg.job.outputs import endings_of
from bmsseg.job.spec import JobSpec

if TYPE_CHECKING:
    from bmsseg.base.convergence import Convergence
    from bmsseg.base.picture import Picture
    from bmsseg.io.lazy import LazyPicture
    from bmsseg.pipeline.result import Result


@dataclass(frozen=True, kw_only=True)
class Report:
    regions: int
    seconds: float
    files: dict[str, Path]  # by kind of output
    settings: dict[str, Any]  # as they were used, with nothing left at "auto"
    band_names: tuple[str, ...] | None
    convergence: "Convergence"
    photograph: bool  # the input is one, and no series


def segment_file(
    source: Path, prefix: Path, spec: JobSpec, compiling: Callable[[], None]
) -> Report:
    """Write `prefix`.labels.tif and the other outputs: all of them, or none."""
    check_writable(prefix.parent)
    check_not_in_use(prefix.with_name(f"{prefix.name}.{end}") for end in endings_of(spec.save))
    start = time.perf_counter()
    from bmsseg.io.opening import open_image
    from bmsseg.job.route import goes_in_tiles

    image = open_image(source, spec.reading)
    tiled = goes_in_tiles(image, source, spec)
    route = _in_tiles if tiled else _in_memory
    with route(image, source, spec, compiling) as result:
        from bmsseg.inputs.value_range import is_photograph
        from bmsseg.job.writing import write_outputs

        files = write_outputs(result, source, prefix, replace(spec, tiled=tiled))
    return Report(
        regions=result.n_regions,
        seconds=time.perf_counter() - start,
        files=files,
        settings=result.settings | spec.reading.recorded(),
        band_names=result.header.band_names,
        convergence=result.convergence,
        photograph=is_photograph(result.layout, result.values) and len(result.frames) == 1,
    )


@contextmanager
def _in_memory(
    image: "LazyPicture", source: Path, spec: JobSpec, compiling: Callable[[], None]
) -> Iterator["Result"]:
    from bmsseg.io.layers import read_layer

    picture, options = image.load(), spec.options
    if isinstance(options.mask, Path):
        options = replace(options, mask=read_layer("mask", options.mask, spec.reading.max_pixels))

    # Only now, so that a bad file is refused without waiting for Numba.
    from bmsseg.compiled.jit import on_compilation
    from bmsseg.pipeline.run import run_in_memory

    with on_compilation(compiling), about(source):
        _check_outputs(picture, spec)
        yield run_in_memory(picture, options)


@contextmanager
def _in_tiles(
    image: "LazyPicture", source: Path, spec: JobSpec, compiling: Callable[[], None]
) -> Iterator["Result"]:
    from bmsseg.compiled.jit import on_compilation
    from bmsseg.job.writing import later_passes
    from bmsseg.pipeline.run import run_pipeline
    from bmsseg.tiled.executor import DaskExecutor
    from bmsseg.tiled.fetching import fetcher_for, file_fetcher
    from bmsseg.tiled.scheduler import connected

    limit = spec.reading.max_pixels
    with on_compilation(compiling), about(source), connected(spec.scheduler):
        _check_outputs(image.header, spec)
        if image.grain or spec.tiled:
            fetcher = file_fetcher(image, source, limit)
        else:  # the switch has been told, and one warning is enough
            fetcher = fetcher_for(image.load(), spec.options)
        executor = DaskExecutor(fetcher, spec.options, limit, later_passes(spec))
        yield run_pipeline(executor, spec.options)


def _check_outputs(picture: "Picture", spec: JobSpec) -> None:
    from bmsseg.base.picture_parts import axis_of_bands

    timed, axis = picture.time_axis == 0, axis_of_bands(picture, spec.options.channel_axis)
    shape = list(picture.pixels.shape[timed:])
    if axis is not None and len(shape) > 2:
        del shape[axis % len(shape)]
    if picture.place.resolution:  # outlines are written at full size
        shape[-2:] = picture.place.levels[0]
    spec.check_outputs(tuple(shape), timed=timed)
