"""Segment a folder: find the images, skip the finished ones, share out the rest."""

from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from bmsseg.batch.manifest import Entry, Manifest, stamp
from bmsseg.batch.pool import in_processes
from bmsseg.batch.recipe import DEFAULT_OUTPUTS, SAVE, Recipe
from bmsseg.batch.summary import DONE, FAILED, SKIPPED, Outcome, write_summary
from bmsseg.batch.walk import check_apart, list_images, output_prefixes
from bmsseg.batch.worker import Request
from bmsseg.errors import warn
from bmsseg.io.atomic import check_writable, sweep_temporaries
from bmsseg.io.limits import MAX_PIXELS
from bmsseg.io.messages import StrPath, printable
from bmsseg.options import COUNT, Options, optional
from bmsseg.threads import available_cores


def segment_folder(
    source: StrPath,
    out: StrPath,
    *,
    save: str | Iterable[str] = DEFAULT_OUTPUTS,
    jobs: int | None = None,
    force: bool = False,
    max_pixels: int | None = MAX_PIXELS,
    **options: Any,
) -> list[Outcome]:
    """Segment every image under `source` into `out`, as `bmsseg batch` does.

    A file that fails is listed with its error, and the rest go on. Run again, it does only what
    is new, changed or missing.

    Parameters
    ----------
    source, out : str or path
        `out` mirrors the subfolders of `source`, and gets a `summary.csv`.
    save : names
        Of labels, mean, overlay, filtered, contours, table and polygons.
    jobs : int, optional
        How many files to work on at once, each on `workers` threads or else one. By default,
        as many as fill the cores.
    force : bool
        Redo the finished files too.
    max_pixels : int or None
        A larger image fails before it is decoded. None lifts the limit.
    **options
        Those of `segment`. `progress` counts the files that have to be done.

    Returns
    -------
    list
        The rows of the summary, with the attributes `input`, `status` ("done", "skipped" or
        "failed"), `regions`, `seconds`, `outputs`, `warnings` and `error`.
    """
    limit = optional(COUNT).check("max_pixels", max_pixels)
    recipe = Recipe(Options(**options), SAVE.check("save", save), limit)
    return run_batch(Path(source), Path(out), recipe, optional(COUNT).check("jobs", jobs), force)


def run_batch(
    source: Path,
    out: Path,
    recipe: Recipe,
    jobs: int | None,
    force: bool,
    on_failure: Callable[[str], None] = lambda error: None,
    on_compilation: Callable[[], None] = lambda: None,
) -> list[Outcome]:
    listing = list_images(source, out, ignored=recipe.protected)
    if not listing.images:
        raise ValueError(f"there are no images in {printable(source)} or its subfolders")
    check_apart(listing, out)
    check_writable(out)
    recipe.check_extras()
    recipe.options.warn_of_doubts()

    manifest, fingerprint = Manifest(out), recipe.fingerprint()
    earlier = {image: entry.prefix for image, entry in manifest.entries.items()}
    prefixes = output_prefixes(listing.images, earlier)
    outcomes = []
    for image in listing.images:
        if not force and (entry := manifest.finished(image, stamp(source / image), fingerprint)):
            outcomes.append(Outcome.of(entry, SKIPPED))
            del prefixes[image]
    for folder, error in listing.unreadable.items():
        on_failure(error)
        outcomes.append(Outcome(folder, FAILED, error=error))

    for folder in {"", *(image.rpartition("/")[0] for image in listing.images)}:
        sweep_temporaries(out / folder)
    if prefixes:
        exposed = [path for path in listing.linked if path.is_relative_to(out.resolve())]
        recipe = replace(recipe, protected=(*recipe.protected, *exposed))
        with closing(_work(source, out, prefixes, recipe, jobs, manifest, on_compilation)) as work:
            for outcome in work:
                outcomes.append(outcome)
                if outcome.error:
                    on_failure(outcome.error)
    outcomes.sort(key=lambda outcome: outcome.input)
    write_summary(out, outcomes)
    return outcomes


def share_cores(cores: int, files: int, jobs: int | None, threads: int | None) -> tuple[int, int]:
    """How many files to work on at once, and on how many threads each."""
    if jobs:
        return min(jobs, files), threads or 1
    jobs = min(max(cores // (threads or 1), 1), files)
    return jobs, threads or cores // jobs


def _work(
    source: Path,
    out: Path,
    prefixes: Mapping[str, str],
    recipe: Recipe,
    jobs: int | None,
    manifest: Manifest,
    on_compilation: Callable[[], None],
) -> Generator[Outcome, None, None]:
    """Segment the images, and note each in the manifest as soon as it is finished."""
    images, fingerprint = list(prefixes), recipe.fingerprint()
    stamps = [stamp(source / image) for image in images]
    jobs, threads = share_cores(available_cores(), len(images), jobs, recipe.options.workers)
    requests = [Request(source / image, out / prefixes[image], threads) for image in images]
    progress = recipe.options.progress or (lambda done, total: None)
    recipe = recipe.with_options(progress=None)
    manifest.rewrite()
    progress(0, len(images))
    with closing(in_processes(requests, recipe, jobs, on_compilation)) as replies:
        for done, (index, reply) in enumerate(replies, 1):
            image = images[index]
            if reply.disk_full:
                raise OSError(f"{reply.error}; make room, then run the batch again to go on")
            if reply.error:
                yield Outcome(image, FAILED, error=reply.error)
            else:
                entry = Entry(
                    input=image,
                    prefix=prefixes[image],
                    stamp=stamps[index],
                    recipe=fingerprint,
                    outputs={file.relative_to(out).as_posix(): stamp(file) for file in reply.files},
                    regions=reply.regions,
                    seconds=round(reply.seconds, 4),
                    warnings=list(reply.warnings),
                )
                manifest.add(entry)
                name = f"{printable(source / image)}: "
                for message in reply.warnings:
                    warn(name + message.removeprefix(name))
                yield Outcome.of(entry, DONE)
            progress(done, len(images))
