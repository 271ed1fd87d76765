"""Open a file, segment or measure it, and write the outputs. A batch does this for each file."""

import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bmsseg.base.errors import spelled, warn
from bmsseg.base.threads import in_background
from bmsseg.io.finding import Found
from bmsseg.io.messages import about
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stamps import Unchanged, digest
from bmsseg.io.writers.atomic import check_not_in_use, check_not_inputs, check_writable
from bmsseg.io.writers.replacing import Destination, Stage
from bmsseg.jobs.spec import JobSpec
from bmsseg.pipeline.outputs.documents import Content
from bmsseg.pipeline.outputs.kinds import OUTPUTS, check_outputs, endings_of, path_of
from bmsseg.pipeline.outputs.origin import Origin

if TYPE_CHECKING:
    from bmsseg.image.picture import Picture
    from bmsseg.io.stored import LazyPicture
    from bmsseg.meanshift.convergence import Convergence
    from bmsseg.pipeline.result import Result

_DECODED_AT_ONCE, _LARGE_BYTES = (".jpg", ".jpeg", ".png"), 2**19


class Tracks(NamedTuple):
    tracks: int
    divisions: int
    frames: int


@dataclass(frozen=True, kw_only=True)
class JobSummary:
    regions: int
    noun: str  # "region" or "object"
    seconds: float
    files: dict[str, Path]  # by kind of output
    settings: dict[str, Any]  # as they were used, with nothing left at "auto"
    band_names: tuple[str, ...] | None
    convergence: "Convergence"
    photograph: bool  # the input is one, and no series
    tracks: Tracks | None
    video_frames: int  # 0 for anything but a video
    origin: Origin
    recipe: str  # of the labels: a digest of the options and the input


def run_job(
    found: Found,
    prefix: Path,
    spec: JobSpec,
    recipe: str,
    destination: Destination,
    compiling: Callable[[], None],
) -> JobSummary:
    """Write `prefix`.labels.tif and the other outputs: all of them, or none."""
    check_writable(prefix.parent)
    check_not_in_use(path_of(prefix, ending) for ending in endings_of(spec.save))
    start = time.perf_counter()
    if found.series is not None:
        spec = replace(spec, reading=replace(spec.reading, series=found.series))
    origin = Origin.of(found, spec.reading, spec.inputs)
    unchanged = Unchanged(filter(Path.is_file, origin.inputs))
    recipe = digest(recipe, origin.content)

    @contextmanager
    def replacing(paths: Collection[Path]) -> Iterator[Stage]:
        check_not_inputs(paths, origin.inputs)
        marks, related = origin.marks(prefix.parent), [path_of(prefix, e) for e in endings_of()]
        with destination.replacing(prefix, marks, recipe, origin.inputs, related) as stage:
            yield stage
            unchanged.check()

    if spec.video:
        from bmsseg.jobs.video import write_video_outputs

        paths = {kind: path_of(prefix, OUTPUTS[kind].of_a_video) for kind in spec.save}
        with replacing(paths.values()) as stage:
            result, n_frames, rows = write_video_outputs(found.path, paths, stage, spec, compiling)
    else:
        result, paths = _write_outputs(found, prefix, spec, origin, replacing, compiling)
        n_frames, rows = 0, result.n_regions
    from bmsseg.image.value_range import is_photograph

    single = len(result.frames) == 1 and not spec.video
    return JobSummary(
        regions=rows,
        noun=result.noun,
        seconds=time.perf_counter() - start,
        files=paths,
        settings=result.settings | spec.reading.recorded(),
        band_names=result.header.band_names,
        convergence=result.convergence,
        photograph=single and is_photograph(result.layout, result.values),
        tracks=_tracks(result),
        video_frames=n_frames,
        origin=origin,
        recipe=recipe,
    )


def _write_outputs(
    found: Found,
    prefix: Path,
    spec: JobSpec,
    origin: Origin,
    replacing: Callable[[Collection[Path]], AbstractContextManager[Stage]],
    compiling: Callable[[], None],
) -> tuple["Result", dict[str, Path]]:
    from bmsseg.jobs.route import goes_in_tiles

    with _importing_ahead(found.path, spec):
        image = None if found.path == found.labels else _opened(found, spec)
    tiled = image is not None and goes_in_tiles(image, found, spec)
    if image and tiled:
        labelling = _in_tiles(image, found.path, spec, compiling)
    else:
        labelling = _in_memory(image, found, spec, compiling)
    with labelling as result:
        from bmsseg.pipeline.outputs.writing import planned_files, with_companions, write_files

        content = Content(result, spec.writing)
        kinds = with_companions(spec.save, content, spec.preview_if_needed)
        files = planned_files(kinds, content, origin, "tif" if tiled else None)
        paths = {kind: path_of(prefix, file.ending) for kind, file in files.items()}
        with replacing(paths.values()) as stage:
            write_files({paths[kind]: files[kind] for kind in kinds}, content, stage, tiled=tiled)
    return result, paths


def _importing_ahead(path: Path, spec: JobSpec) -> AbstractContextManager[Any]:
    """A decoder releases the GIL, so the pipeline can be imported while a large file is read."""
    first = "bmsseg.pipeline.outputs.writing" not in sys.modules and spec.options.workers != 1
    with suppress(OSError):
        if first and path.suffix.lower() in _DECODED_AT_ONCE and path.stat().st_size > _LARGE_BYTES:
            return in_background(import_pipeline)
    return nullcontext()


def import_pipeline() -> None:
    import bmsseg.colour.method
    import bmsseg.pipeline.outputs.writing
    import bmsseg.pipeline.run  # noqa: F401


def _tracks(result: "Result") -> Tracks | None:
    if result.parents is None:
        return None
    numbers = sorted({number for own in result.numbers for number in own[1:].tolist()})
    mothers = set(result.parents[numbers].tolist()) - {0}
    return Tracks(len(numbers), len(mothers), len(result.frames))


def _opened(found: Found, spec: JobSpec) -> "LazyPicture":
    from bmsseg.io.read import open_found

    image, options = open_found(found, spec.reading), spec.options
    lacks_depth = image.header.unit and not (image.header.spacing or options.spacing)
    if lacks_depth and spec.reading.stack == "depth" and not options.model:
        warn(f"the files do not say how far apart the planes are: give {spelled('spacing')} Z,Y,X")
    return image


@contextmanager
def _in_memory(
    image: "LazyPicture | None", found: Found, spec: JobSpec, compiling: Callable[[], None]
) -> Iterator["Result"]:
    picture, spec = image and image.load(), spec.with_layers()

    # Only now, so that a bad file is refused without waiting for these imports.
    from bmsseg.compiled.jit import on_compilation
    from bmsseg.pipeline.resolving import resolve
    from bmsseg.pipeline.run import run_pipeline

    with on_compilation(compiling), about(found.path, "measure" if found.labels else "segment"):
        if picture:
            _check_job(picture, spec)
        if found.labels:
            from bmsseg.pipeline.other_labels import result_of_labels

            how = _reading_of_labels(found, spec.reading)
            yield result_of_labels(
                found.labels, picture, spec.options, how, spec.steps, spec.layers
            )
        elif picture:
            yield run_pipeline(resolve(picture, spec.options, spec.steps, spec.layers))


def _reading_of_labels(found: Found, reading: ReadOptions) -> ReadOptions:
    """The flags describe the image, if there is one. Its labels may have the same series."""
    from bmsseg.io.opening import each_series

    if found.labels is None or found.labels == found.path:
        if reading.project:
            raise ValueError(
                f"{spelled('project')} is for an image, and would mix labels up: give the image"
            )
        return reading
    plain = ReadOptions(max_pixels=reading.max_pixels, stack=reading.stack)
    several = reading.series is not None and each_series(Found.at(found.labels), plain)[1:]
    return replace(plain, series=reading.series) if several else plain


@contextmanager
def _in_tiles(
    image: "LazyPicture", source: Path, spec: JobSpec, compiling: Callable[[], None]
) -> Iterator["Result"]:
    from bmsseg.compiled.jit import on_compilation
    from bmsseg.pipeline.outputs.writing import later_passes
    from bmsseg.pipeline.resolving import resolve
    from bmsseg.pipeline.run import run_pipeline
    from bmsseg.pipeline.tiled.executor import DaskExecutor
    from bmsseg.pipeline.tiled.fetching import fetcher_for, file_fetcher
    from bmsseg.pipeline.tiled.scheduler import connected

    limit = spec.reading.max_pixels
    with on_compilation(compiling), about(source), connected(spec.scheduler):
        _check_job(image.header, spec)
        if image.chunks or spec.tiled:
            fetcher = file_fetcher(image, source, limit)
        else:  # the switch has been told, and one warning is enough
            fetcher = fetcher_for(image.load(), spec.options)
        mask = (spec.layers or {}).get("mask", spec.options.mask)
        passes = later_passes(spec.save, bool(spec.writing.colors))
        executor = DaskExecutor(fetcher, spec.options, mask, limit, passes)
        yield run_pipeline(resolve(executor, spec.options, spec.steps))


def _check_job(picture: "Picture", spec: JobSpec) -> None:
    """Refuse, before the work, what would fail after it."""
    from bmsseg.image.bands import band_indices
    from bmsseg.image.frame import names_of
    from bmsseg.image.picture import check_trackable, without_bands

    if spec.steps.track:
        check_trackable(picture)
    labels = without_bands(picture, spec.options.channel_axis).pixels
    check_outputs(spec.save, spec.situation.on(picture, labels.shape))
    if spec.steps.grow_bands and not picture.bare:
        names = names_of(picture, picture.pixels.size // labels.size)
        band_indices(spec.steps.grow_bands, names, "grow_bands")
