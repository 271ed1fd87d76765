"""Segment a folder: find the images, skip the finished ones, share out the rest."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from bmsseg.base.errors import by_front_end, warn
from bmsseg.base.machine import available_cores
from bmsseg.io.messages import printable, shown_name, without_folders
from bmsseg.io.read_options import ALL
from bmsseg.io.stamps import digest, stamp_of
from bmsseg.io.writers.atomic import check_not_in_use, check_writable
from bmsseg.io.writers.csv import for_excel
from bmsseg.io.writers.locking import locked
from bmsseg.io.writers.replacing import Destination, marks_of, read_record
from bmsseg.io.writers.temporaries import sweep_temporaries
from bmsseg.jobs.batch import JOINED, OF_A_WHOLE_RUN, SUMMARY, batches_above
from bmsseg.jobs.batch.joining import (
    DONE,
    FAILED,
    SKIPPED,
    UNREAD,
    Outcome,
    tables_among,
    withdraw_outdated,
    write_page,
    write_summary,
    write_table,
)
from bmsseg.jobs.batch.manifest import Entry, Manifest, output_stamp
from bmsseg.jobs.batch.walk import (
    Listing,
    as_stacks,
    check_apart,
    list_images,
    output_prefixes,
    some_of,
    with_each_series,
)
from bmsseg.jobs.batch.workers import Reply, Request, in_processes
from bmsseg.jobs.spec import JobSpec
from bmsseg.pipeline.outputs.origin import Origin


def images_of_batch(source: Path, out: Path, spec: JobSpec) -> Listing:
    listing = list_images(source, out, ignored=spec.inputs)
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
    spec = replace(spec, video=listing.of_videos)
    tables = [out / SUMMARY, *(out / OF_A_WHOLE_RUN[kind] for kind in tables_among(spec.save))]
    check_not_in_use([*tables, *map(for_excel, tables)])
    spec.check()
    spec = spec.with_layers()
    spec.options.warn_of_likely_mistakes()
    if spec.reading.series == ALL:
        listing = with_each_series(listing, spec.reading)

    destination = Destination(out, has_lock=True)
    with locked(out):
        try:
            outcomes = _Batch(listing, destination, spec).run(
                jobs, force, on_failure, on_compilation
            )
        finally:
            destination.tell()
    if above := batches_above(out):
        entries = Manifest(out).entries.values()
        withdraw_outdated(above, {out / each.prefix: each.recipe_of_labels() for each in entries})
    return outcomes


class _Batch:
    """One run, which has the output folder to itself."""

    def __init__(self, listing: Listing, destination: Destination, spec: JobSpec) -> None:
        self._listing, self._destination, self._out = listing, destination, destination.folder
        real = self._out.resolve()
        exposed = [path for path in listing.linked if path.is_relative_to(real)]
        self._spec = replace(spec, protected=(*spec.protected, *exposed))
        self._manifest, self._recipe = Manifest(self._out), spec.recipe()
        earlier = {image: entry.prefix for image, entry in self._manifest.entries.items()}
        self._prefixes = output_prefixes(listing.images, earlier)
        files = {image: found.files() for image, found in listing.images.items()}
        self._stamps = {image: stamp_of(own) for image, own in files.items()}
        self._known = self._manifest.of_unchanged(files, self._stamps)
        self._sources = [listing.source, *filter(None, [listing.labels])]
        self._folders = [*self._sources, self._out, *(path.parent for path in spec.inputs)]

    def run(
        self,
        jobs: int | None,
        force: bool,
        on_failure: Callable[[str], None],
        on_compilation: Callable[[], None],
    ) -> list[Outcome]:
        listing, finished = self._listing, self._finished()
        outcomes = [] if force else [Outcome.of(entry, SKIPPED) for entry in finished.values()]
        to_do = [image for image in listing.images if force or image not in finished]
        for folder, error in listing.unreadable.items():
            on_failure(error)
            outcomes.append(self._failed(folder, error))
        outcomes += [Outcome(name, UNREAD, error=why) for name, why in listing.unread.items()]
        if listing.unread:
            warn(f"not read, as summary.csv explains: {some_of(listing.unread)}")
        for folder in {"", *(image.rpartition("/")[0] for image in listing.images)}:
            sweep_temporaries(self._out / folder)
        for image in to_do:
            if (entry := self._manifest.entries.get(image)) and not entry.content:
                origin = Origin.of(listing.images[image], self._spec.reading, ())
                self._manifest.put_on_record(image, origin)
        self._manifest.put_joined_on_record()
        self._manifest.rewrite()
        # What joins the earlier results goes first, in case this run is cut short.
        marks, recipe = self._whole_run(self._known)
        for name in JOINED:
            self._destination.withdraw(self._out / name, marks, recipe)
        if to_do:
            with closing(self._work(to_do, jobs, on_failure, on_compilation)) as work:
                outcomes += work
        if any(each.status in (DONE, SKIPPED) for each in outcomes):
            outdated = self._prefixes.keys() - finished.keys()
            for each in outcomes:
                if each.status == FAILED and each.input in outdated:
                    self._destination.withdraw(self._out / self._prefixes[each.input])
        places = {name: place for place, name in enumerate(listing.images)}  # series are numbers
        outcomes.sort(key=lambda each: (_file_of(each.input, listing), places.get(each.input, 0)))
        self._join(outcomes)
        return outcomes

    def _recipe_of(self, image: str) -> str:
        """Of the labels, and then of the rest. A stack's names give its order and its bands'."""
        names = [member.name for member in self._listing.images[image].members]
        return f"{self._recipe}-{digest(self._spec.choice_of_outputs(), names)}"

    def _finished(self) -> dict[str, Entry]:
        finished, edited = {}, []
        for image, entry in self._known.items():
            changed = (
                self._manifest.edits(entry) if entry.recipe == self._recipe_of(image) else None
            )
            if changed is not None:
                told = [f"{printable(name)} was changed after the run" for name in changed]
                finished[image] = entry._replace(warnings=entry.warnings + told)
                edited += changed
        if edited:
            warn(
                f"in {printable(self._out)}, these were changed after they were written, and are "
                f"kept: {some_of(edited)}. To measure corrected labels, use "
                + by_front_end(command="bmsseg measure", python="from_labels")
            )
        return finished

    def _whole_run(self, entries: Mapping[str, Entry]) -> tuple[list[str], str]:
        """The marks and the recipe of the files that join the results of these entries."""
        content = digest([(i, entries[i].content) for i in self._listing.images if i in entries])
        recipe = digest(self._recipe, content, list(self._listing.images))
        return marks_of(self._sources, self._out, content if entries else ""), recipe

    def _failed(self, name: str, error: str) -> Outcome:
        return Outcome(name, FAILED, error=without_folders(error, self._folders))

    def _work(
        self,
        images: list[str],
        jobs: int | None,
        on_failure: Callable[[str], None],
        on_compilation: Callable[[], None],
    ) -> Generator[Outcome, None, None]:
        """Segment the images, and note each in the manifest as soon as it is finished."""
        options, found = self._spec.options, self._listing.images
        jobs, threads = share_cores(available_cores(), len(images), jobs, options.workers)
        destination = self._destination.for_workers()
        requests = [
            Request(found[i], self._out / self._prefixes[i], self._recipe, destination, threads)
            for i in images
        ]
        progress = options.progress or (lambda done, total: None)
        progress(0, len(images))
        spec = self._spec.with_options(progress=None)
        with closing(in_processes(requests, spec, jobs, on_compilation)) as replies:
            for done, (index, reply) in enumerate(replies, 1):
                if reply.disk_full:
                    raise OSError(f"{reply.error}; make room, then run the batch again to go on")
                if reply.error:
                    on_failure(reply.error)
                    yield self._failed(images[index], reply.error)
                else:
                    yield self._done(images[index], reply)
                progress(done, len(images))

    def _done(self, image: str, reply: Reply) -> Outcome:
        self._destination.kept += reply.kept
        written = read_record(self._out / self._prefixes[image]).files
        entry = Entry(
            input=image,
            prefix=self._prefixes[image],
            stamp=self._stamps[image],
            recipe=self._recipe_of(image),
            outputs={
                file.relative_to(self._out).as_posix(): output_stamp(file, written[file.name])
                for file in reply.files
            },
            regions=reply.regions,
            seconds=round(reply.seconds, 4),
            warnings=[without_folders(message, self._folders) for message in reply.warnings],
            content=reply.content,
        )
        self._manifest.add(entry)
        found = self._listing.images[image]
        name = printable(found.path)
        series = f", series {found.series}" if isinstance(found.series, int) else ""
        for message in reply.warnings:
            general = message.startswith("bmsseg ")  # of the installation, so said once
            warn(("" if general else f"{name}{series}: ") + message.removeprefix(f"{name}: "))
        return Outcome.of(entry, DONE)

    def _join(self, outcomes: list[Outcome]) -> None:
        done = {each.input for each in outcomes if each.status in (DONE, SKIPPED)}
        marks, recipe = self._whole_run({i: self._manifest.entries[i] for i in done})
        replacing = partial(self._destination.replacing, marks=marks, recipe=recipe)
        with replacing(final := self._out / SUMMARY) as stage:
            write_summary(final, stage, outcomes)
        for kind in tables_among(self._spec.save):
            with replacing(final := self._out / OF_A_WHOLE_RUN[kind]) as stage:
                write_table(final, stage, outcomes, kind)
        if "report" in self._spec.save:
            with replacing(final := self._out / OF_A_WHOLE_RUN["report"]) as stage:
                write_page(final, stage, shown_name(self._listing.source), outcomes, self._prefixes)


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
