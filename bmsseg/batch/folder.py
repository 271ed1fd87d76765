"""Segment a folder: find the images, skip the finished ones, share out the rest."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple, Unpack

from bmsseg.base.errors import warn
from bmsseg.base.machine import available_cores
from bmsseg.batch.experiment import write_page, write_table
from bmsseg.batch.manifest import Entry, Manifest, Stamp, stamp
from bmsseg.batch.pool import in_processes
from bmsseg.batch.summary import (
    DONE,
    FAILED,
    SKIPPED,
    SUMMARY,
    UNREAD,
    Outcome,
    write_summary,
)
from bmsseg.batch.walk import (
    Listing,
    as_stacks,
    check_apart,
    list_images,
    output_prefixes,
    some_of,
    with_each_series,
)
from bmsseg.batch.worker import Request
from bmsseg.io.finding import Found
from bmsseg.io.limits import MAX_PIXELS
from bmsseg.io.messages import StrPath, printable
from bmsseg.io.read_options import ALL, ReadKeywords, Stack, read_options
from bmsseg.io.writers.atomic import check_not_in_use, check_writable
from bmsseg.io.writers.csv import for_excel
from bmsseg.io.writers.temporaries import sweep_temporaries
from bmsseg.job.finishing import Finishing
from bmsseg.job.outputs import DEFAULT_OUTPUTS, OF_A_WHOLE_RUN
from bmsseg.job.spec import SAVE, JobSpec
from bmsseg.options import (
    COUNT,
    Auto,
    ColorSpace,
    Criterion,
    KernelName,
    Measure,
    ModelName,
    Report,
    given_in,
    given_options,
    marks_defaults,
    optional,
)


class _ToDo(NamedTuple):
    image: Found
    prefix: str
    stamp: Stamp


@marks_defaults
def segment_folder(
    source: StrPath,
    out: StrPath,
    *,
    save: str | Iterable[str] = DEFAULT_OUTPUTS,
    colors: int | None = None,
    measures: Measure | Sequence[Measure] | None = None,
    grow: float | str | None = None,
    grow_bands: Sequence[int | str] | None = None,
    smooth_outlines: bool = False,
    detections: bool = False,
    stack: Stack | None = None,
    jobs: int | None = None,
    force: bool = False,
    max_pixels: int | None = MAX_PIXELS,
    hs: float | str = 8.0,
    hr: float | Sequence[float] | Auto = 0.1,
    kernel: KernelName = "epanechnikov",
    min_size: int | str = 20,
    max_size: int | str | None = None,
    exclude_border: bool = False,
    merge: bool = True,
    n_superpixels: int | None = None,
    n_regions: int | None = None,
    level: float | None = None,
    markers: Any = None,
    criterion: Criterion = "auto",
    model: ModelName | str | PathLike[str] | None = None,
    diameter: float | str | None = None,
    exact: bool = False,
    weights: Any = None,
    scales: Any = None,
    adaptive: bool = False,
    mask: Any = None,
    channel_axis: int | None = -1,
    spacing: Sequence[float] | None = None,
    unit: str | None = None,
    bands: Sequence[int | str] | None = None,
    value_range: tuple[float, float] | Literal["data"] | None = None,
    color_space: ColorSpace = "auto",
    max_iter: int | None = None,
    trace: bool = False,
    workers: int | None = None,
    progress: Report | None = None,
    **options: Unpack[ReadKeywords],
) -> list[Outcome]:
    """Segment every image under `source` into `out`, as `bmsseg batch` does.

    A file that fails is listed with its error, and the rest go on. Run again, it does only what
    is new, changed or missing.

    It also takes the options of `segment`, with their defaults. `progress` counts the files that
    have to be done.

    Parameters
    ----------
    source, out : str or path
        `out` mirrors the subfolders of `source`, and gets a `summary.csv`. Where tables are
        saved, it also gets one `table.csv` of all images.
    save : names, default ("labels", "mean", "overlay")
        Others are cells, filtered, contours, table, polygons, preview, geojson, rois, svg, cutout
        and report. By default, preview is added where viewers would not show the mean, and a model
        saves labels, overlay and table.
    colors : int, optional
        Make the mean images and the SVG files posters of at most this many colours.
    measures : list of "shape" and "intensity", optional
        More columns, as for `Segmentation.table`.
    grow, grow_bands : optional
        Grow nuclei into cells: the `distance` and the `bands` of `Segmentation.grow`.
    smooth_outlines : bool, default False
        Smooth the borders of polygons and GeoJSON.
    detections : bool, default False
        GeoJSON holds QuPath's detections, and not annotations.
    stack : "bands", "time" or "depth", optional
        The files of each folder make one image.
    jobs : int, optional
        How many files to work on at once, each on `workers` threads or else one. By default,
        as many as fill the cores.
    force : bool, default False
        Redo the finished files too.
    max_pixels : int or None, default 500 million
        A larger image fails before it is decoded. None lifts the limit.
    **options
        How to read the files, as for `read_image`. `series="all"` takes every series of each.

    Returns
    -------
    list
        The rows of the summary, with the attributes `input`, `status` ("done", "skipped",
        "failed" or "unread"), `regions`, `seconds`, `outputs`, `warnings` and `error`.

    Examples
    --------
    >>> import bmsseg, numpy as np, pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> np.save(folder / "a.npy", np.tri(40, 60, dtype=np.uint8) * 200)
    >>> rows = bmsseg.segment_folder(folder, folder / "out", save="labels", hr=0.2)
    >>> [(row.input, row.status, row.regions) for row in rows]
    [('a.npy', 'done', 2)]
    """
    chosen = given_options(**given_in(locals()))
    limit = optional(COUNT).check("max_pixels", max_pixels)
    protected: tuple[Path, ...] = ()
    if isinstance(chosen.mask, str | PathLike):
        from bmsseg.io.layers import with_mask_read

        chosen, protected = with_mask_read(chosen, limit), (Path(chosen.mask),)
    spec = JobSpec(
        chosen,
        replace(read_options("segment_folder", limit, **options), stack=stack),
        SAVE.check("save", save),
        protected=protected,
        colors=optional(COUNT).check("colors", colors),
        finishing=Finishing(
            measures=measures,
            grow=grow,
            grow_bands=grow_bands,
            smooth_outlines=smooth_outlines,
            detections=detections,
        ),
    )
    spec = spec.with_default_outputs() if save is DEFAULT_OUTPUTS else spec
    listing = images_of_batch(Path(source), Path(out), spec)
    return run_batch(listing, Path(out), spec, optional(COUNT).check("jobs", jobs), force)


def images_of_batch(source: Path, out: Path, spec: JobSpec) -> Listing:
    listing = list_images(source, out, ignored=[*spec.protected, *spec.model_files])
    if not listing.images:
        others = f"; in no known format are {some_of(listing.unread)}" if listing.unread else ""
        raise ValueError(f"there are no images in {printable(source)} or its subfolders{others}")
    return as_stacks(listing) if spec.reading.stack else listing


def run_batch(
    listing: Listing,
    out: Path,
    spec: JobSpec,
    jobs: int | None,
    force: bool,
    on_failure: Callable[[str], None] = lambda error: None,
    on_compilation: Callable[[], None] = lambda: None,
) -> list[Outcome]:
    check_apart(listing, out)
    check_writable(out)
    tables = [out / SUMMARY, *[out / OF_A_WHOLE_RUN["table"]] * ("table" in spec.save)]
    check_not_in_use([*tables, *map(for_excel, tables)])
    spec.check()
    spec.options.warn_of_likely_mistakes()
    if spec.reading.series == ALL:
        listing = with_each_series(listing, spec.reading)

    manifest, fingerprint = Manifest(out), spec.fingerprint()
    earlier = {image: entry.prefix for image, entry in manifest.entries.items()}
    named = output_prefixes(listing.images, earlier)
    prefixes = dict(named)
    outcomes = []
    stamps = {image: stamp(*found.files()) for image, found in listing.images.items()}
    for image in listing.images:
        if not force and (entry := manifest.finished(image, stamps[image], fingerprint)):
            outcomes.append(Outcome.of(entry, SKIPPED))
            del prefixes[image]
    for folder, error in listing.unreadable.items():
        on_failure(error)
        outcomes.append(Outcome(folder, FAILED, error=error))
    outcomes += [Outcome(name, UNREAD, error=reason) for name, reason in listing.unread.items()]
    if listing.unread:
        warn(f"not read, as summary.csv explains: {some_of(listing.unread)}")

    for folder in {"", *(image.rpartition("/")[0] for image in listing.images)}:
        sweep_temporaries(out / folder)
    if prefixes:
        exposed = [path for path in listing.linked if path.is_relative_to(out.resolve())]
        spec = replace(spec, protected=(*spec.protected, *exposed))
        to_do = {
            name: _ToDo(listing.images[name], at, stamps[name]) for name, at in prefixes.items()
        }
        with closing(_work(out, to_do, spec, jobs, manifest, fingerprint, on_compilation)) as work:
            for outcome in work:
                outcomes.append(outcome)
                if outcome.error:
                    on_failure(outcome.error)
    places = {name: place for place, name in enumerate(listing.images)}  # series count as numbers
    outcomes.sort(key=lambda each: (_file_of(each.input, listing), places.get(each.input, 0)))
    write_summary(out, outcomes)
    if "table" in spec.save:
        write_table(out / OF_A_WHOLE_RUN["table"], outcomes)
    if "report" in spec.save:
        write_page(out, listing.source.resolve().name, outcomes, named)
    return outcomes


def _file_of(name: str, listing: Listing) -> str:
    image = listing.images.get(name)
    return (
        name.removesuffix(image.name) + image.path.name
        if image and isinstance(image.series, int)
        else name
    )


def share_cores(cores: int, files: int, jobs: int | None, threads: int | None) -> tuple[int, int]:
    """How many files to work on at once, and on how many threads each."""
    if jobs:
        return min(jobs, files), threads or 1
    jobs = min(max(cores // (threads or 1), 1), files)
    return jobs, threads or cores // jobs


def _work(
    out: Path,
    to_do: Mapping[str, _ToDo],
    spec: JobSpec,
    jobs: int | None,
    manifest: Manifest,
    fingerprint: str,
    on_compilation: Callable[[], None],
) -> Generator[Outcome, None, None]:
    """Segment the images, and note each in the manifest as soon as it is finished."""
    images = list(to_do)
    jobs, threads = share_cores(available_cores(), len(images), jobs, spec.options.workers)
    requests = [Request(each, out / at, threads) for each, at, _ in to_do.values()]
    progress = spec.options.progress or (lambda done, total: None)
    spec = spec.with_options(progress=None)
    manifest.rewrite()
    progress(0, len(images))
    with closing(in_processes(requests, spec, jobs, on_compilation)) as replies:
        for done, (index, reply) in enumerate(replies, 1):
            image = images[index]
            if reply.disk_full:
                raise OSError(f"{reply.error}; make room, then run the batch again to go on")
            if reply.error:
                yield Outcome(image, FAILED, error=reply.error)
            else:
                entry = Entry(
                    input=image,
                    prefix=to_do[image].prefix,
                    stamp=to_do[image].stamp,
                    recipe=fingerprint,
                    outputs={file.relative_to(out).as_posix(): stamp(file) for file in reply.files},
                    regions=reply.regions,
                    seconds=round(reply.seconds, 4),
                    warnings=list(reply.warnings),
                )
                manifest.add(entry)
                found = to_do[image].image
                name = printable(found.path)
                series = f", series {found.series}" * isinstance(found.series, int)
                for message in reply.warnings:
                    warn(f"{name}{series}: {message.removeprefix(f'{name}: ')}")
                yield Outcome.of(entry, DONE)
            progress(done, len(images))
