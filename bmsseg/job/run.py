"""Open a file, segment or measure it, and write the outputs. A batch does this for each file."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bmsseg.base.errors import warn
from bmsseg.base.threads import in_background
from bmsseg.io.finding import Found
from bmsseg.io.messages import about, printable
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stamps import Unchanged, digest
from bmsseg.io.writers.atomic import check_not_in_use, check_writable
from bmsseg.io.writers.replacing import Destination
from bmsseg.job.outputs import endings_of
from bmsseg.job.source import Source
from bmsseg.job.spec import JobSpec

if TYPE_CHECKING:
    from bmsseg.base.convergence import Convergence
    from bmsseg.base.picture import Picture
    from bmsseg.io.lazy import LazyPicture
    from bmsseg.pipeline.result import Result

_DECODED_AT_ONCE, _LARGE_BYTES = (".jpg", ".jpeg", ".png"), 2**19
_SLOW_IMPORTS = "bmsseg.pipeline.run", "bmsseg.job.writing"


class Tracks(NamedTuple):
    tracks: int
    divisions: int
    frames: int


@dataclass(frozen=True, kw_only=True)
class Report:
    regions: int
    noun: str  # "region" or "object"
    seconds: float
    files: dict[str, Path]  # by kind of output
    settings: dict[str, Any]  # as they were used, with nothing left at "auto"
    band_names: tuple[str, ...] | None
    convergence: "Convergence"
    photograph: bool  # the input is one, and no series
    tracks: Tracks | None
    source: Source
    recipe: str  # of the labels: a digest of the options and the input


def run_job(
    found: Found,
    prefix: Path,
    spec: JobSpec,
    recipe: str,
    destination: Destination,
    compiling: Callable[[], None],
) -> Report:
    """Write `prefix`.labels.tif and the other outputs: all of them, or none."""
    check_writable(prefix.parent)
    check_not_in_use(prefix.with_name(f"{prefix.name}.{end}") for end in endings_of(spec.save))
    start = time.perf_counter()
    source = Source.of(found, spec)
    inputs = list(dict.fromkeys([*source.paths, *source.files, *spec.protected]))
    unchanged = Unchanged(filter(Path.is_file, inputs))
    if found.series is not None:
        spec = replace(spec, reading=replace(spec.reading, series=found.series))
    from bmsseg.job.route import goes_in_tiles

    with _importing_ahead(found.path, spec):
        image = None if found.path == found.labels else _opened(found, spec)
    tiled = image is not None and goes_in_tiles(image, found, spec)
    if image and tiled:
        labelling = _in_tiles(image, found.path, spec, compiling)
    else:
        labelling = _in_memory(image, found, spec, compiling)
    with labelling as result:
        from bmsseg.inputs.value_range import is_photograph
        from bmsseg.job.writing import write_outputs

        result = _finished(result, spec)
        related = [prefix.with_name(f"{prefix.name}.{ending}") for ending in endings_of()]
        marks, recipe = source.marks(prefix.parent), digest(recipe, source.content)
        with destination.replacing(prefix, marks, recipe, inputs, related) as stage:
            files = write_outputs(result, inputs, prefix, replace(spec, tiled=tiled), stage)
            unchanged.check()
    return Report(
        regions=result.n_regions,
        noun=result.noun,
        seconds=time.perf_counter() - start,
        files=files,
        settings=result.settings | spec.reading.recorded(),
        band_names=result.header.band_names,
        convergence=result.convergence,
        photograph=is_photograph(result.layout, result.values) and len(result.frames) == 1,
        tracks=_tracks(result),
        source=source,
        recipe=recipe,
    )


def _importing_ahead(path: Path, spec: JobSpec) -> AbstractContextManager[Any]:
    """A decoder releases the GIL, so the pipeline can be imported while a large file is read."""
    first = "bmsseg.job.writing" not in sys.modules and spec.options.workers != 1
    with suppress(OSError):
        if first and path.suffix.lower() in _DECODED_AT_ONCE and path.stat().st_size > _LARGE_BYTES:
            return in_background(lambda: [import_module(name) for name in _SLOW_IMPORTS])
    return nullcontext()


def _tracks(result: "Result") -> Tracks | None:
    if result.parents is None:
        return None
    numbers = sorted({number for own in result.numbers for number in own[1:].tolist()})
    mothers = set(result.parents[numbers].tolist()) - {0}
    return Tracks(len(numbers), len(mothers), len(result.frames))


def _opened(found: Found, spec: JobSpec) -> "LazyPicture":
    if spec.reading.stack and (found.members or not found.labels):
        from bmsseg.io.stacking import open_stack

        files, listed = found.members or [found.path], not found.path.is_dir()
        image = open_stack(files, spec.reading, listed=listed)
        lacks_depth = image.header.unit and not (image.header.spacing or spec.options.spacing)
        if lacks_depth and spec.reading.stack == "depth" and not spec.options.model:
            warn("the files do not say how far apart the planes are: give --spacing Z,Y,X")
        return image
    from bmsseg.io.opening import open_image

    return open_image(found.path, spec.reading)


def _finished(result: "Result", spec: JobSpec) -> "Result":
    if spec.finishing.track:
        from bmsseg.pipeline.tracking import tracked

        result = tracked(result)
    if not spec.finishing.grows:
        return result
    from bmsseg.pipeline.growth import grown
    from bmsseg.pipeline.selection import clear_of_the_border

    result = grown(result, spec.finishing.grow, spec.finishing.grow_bands)
    if not spec.options.exclude_border:
        return result
    result = clear_of_the_border(result)  # a whole nucleus may lie in a cell that is cut
    return result if spec.measuring else result.renumbered()


@contextmanager
def _in_memory(
    image: "LazyPicture | None", found: Found, spec: JobSpec, compiling: Callable[[], None]
) -> Iterator["Result"]:
    picture, options = image and image.load(), spec.options
    if isinstance(options.mask, Path):
        from bmsseg.io.layers import with_mask_read

        options = with_mask_read(options, spec.reading.max_pixels)

    # Only now, so that a bad file is refused without waiting for these imports.
    from bmsseg.compiled.jit import on_compilation
    from bmsseg.pipeline.run import run_in_memory

    with on_compilation(compiling), about(found.path, "measure" if found.labels else "segment"):
        if picture:
            _check_job(picture, spec)
        if found.labels:
            from bmsseg.pipeline.other_labels import result_of_labels

            name, reading = printable(found.labels), _reading_of_labels(found, spec.reading)
            result = result_of_labels(found.labels, name, picture, options, reading)
            timed = result.header.time_axis == 0
            spec.check_outputs(result.shape[timed:], timed=timed)
            yield result
        elif picture:
            yield run_in_memory(picture, options)


def _reading_of_labels(found: Found, reading: ReadOptions) -> ReadOptions:
    """The flags describe the image, if there is one. Its labels may have the same series."""
    from bmsseg.io.series import each_series

    if found.labels is None or found.labels == found.path:
        if reading.project:
            raise ValueError("--project is for an image, and would mix labels up: give the image")
        return reading
    plain = ReadOptions(max_pixels=reading.max_pixels, stack=reading.stack)
    several = reading.series is not None and each_series(Found.at(found.labels), plain)[1:]
    return replace(plain, series=reading.series) if several else plain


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
        _check_job(image.header, spec)
        if image.grain or spec.tiled:
            fetcher = file_fetcher(image, source, limit)
        else:  # the switch has been told, and one warning is enough
            fetcher = fetcher_for(image.load(), spec.options)
        executor = DaskExecutor(fetcher, spec.options, limit, later_passes(spec))
        yield run_pipeline(executor, spec.options)


def _check_job(picture: "Picture", spec: JobSpec) -> None:
    """Refuse, before the work, what would fail after it."""
    from bmsseg.base.picture_parts import check_trackable, without_bands
    from bmsseg.inputs.bands import band_indices
    from bmsseg.inputs.frame import names_of

    if spec.finishing.track:
        check_trackable(picture)
    timed, labels = picture.time_axis == 0, without_bands(picture, spec.options.channel_axis).pixels
    shape = list(labels.shape[timed:])
    if picture.place.resolution:  # outlines are written at full size
        shape[-2:] = picture.place.levels[0]
    spec.check_outputs(tuple(shape), timed=timed)
    if spec.finishing.grow_bands and not picture.bare:
        names = names_of(picture, picture.pixels.size // labels.size)
        band_indices(spec.finishing.grow_bands, names, "grow_bands")
