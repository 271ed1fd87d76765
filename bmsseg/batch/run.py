"""Segment a folder: find the images, skip the finished ones, share out the rest."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import replace
from os import fsencode
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

from bmsseg.base.errors import warn
from bmsseg.base.machine import available_cores
from bmsseg.batch.experiment import tables_among, write_page, write_table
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
from bmsseg.io.messages import printable
from bmsseg.io.read_options import ALL
from bmsseg.io.writers.atomic import check_not_in_use, check_writable
from bmsseg.io.writers.csv import for_excel
from bmsseg.io.writers.temporaries import sweep_temporaries
from bmsseg.job.outputs import OF_A_WHOLE_RUN
from bmsseg.job.spec import JobSpec


class _ToDo(NamedTuple):
    image: Found
    prefix: str
    stamp: Stamp
    recipe: str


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
    tables = [out / SUMMARY, *(out / OF_A_WHOLE_RUN[kind] for kind in tables_among(spec.save))]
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
    recipes = {image: _recipe(fingerprint, found) for image, found in listing.images.items()}
    for image in listing.images:
        if not force and (entry := manifest.finished(image, stamps[image], recipes[image])):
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
            name: _ToDo(listing.images[name], at, stamps[name], recipes[name])
            for name, at in prefixes.items()
        }
        with closing(_work(out, to_do, spec, jobs, manifest, on_compilation)) as work:
            for outcome in work:
                outcomes.append(outcome)
                if outcome.error:
                    on_failure(outcome.error)
    places = {name: place for place, name in enumerate(listing.images)}  # series count as numbers
    outcomes.sort(key=lambda each: (_file_of(each.input, listing), places.get(each.input, 0)))
    write_summary(out, outcomes)
    for kind in tables_among(spec.save):
        write_table(out / OF_A_WHOLE_RUN[kind], outcomes, kind)
    if "report" in spec.save:
        write_page(out, listing.source.resolve().name, outcomes, named)
    return outcomes


def _recipe(fingerprint: str, image: Found) -> str:
    """The names of a stack's files decide their order, and what its bands are called."""
    names = "/".join(member.name for member in image.members)
    return f"{fingerprint}{crc32(fsencode(names)):08x}" if names else fingerprint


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
    on_compilation: Callable[[], None],
) -> Generator[Outcome, None, None]:
    """Segment the images, and note each in the manifest as soon as it is finished."""
    images = list(to_do)
    jobs, threads = share_cores(available_cores(), len(images), jobs, spec.options.workers)
    requests = [Request(each, out / at, threads) for each, at, *_ in to_do.values()]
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
                    recipe=to_do[image].recipe,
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
