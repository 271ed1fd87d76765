"""The record of finished files, by which a batch resumes: one line of JSON for each."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from bmsseg.io.messages import named_os_error, printable
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stamps import checksum, content_of, digest
from bmsseg.io.writers.atomic import atomic_outputs
from bmsseg.io.writers.csv import for_excel
from bmsseg.io.writers.replacing import Record, Written, marks_of, read_record, write_record
from bmsseg.jobs.batch import JOINED, MANIFEST
from bmsseg.pipeline.outputs.origin import Origin

MANIFEST_FORMAT = 2
_READ_AGAIN = ".csv", ".json"  # for the tables and the report of the whole run


class Entry(NamedTuple):
    input: str
    prefix: str
    stamp: Any  # of the input, before it was read; in format 1 as `_size_and_time` gives it
    recipe: str
    outputs: dict[str, list[int]]  # as `output_stamp` gives it; in format 1 without the checksum
    regions: int
    seconds: float
    warnings: list[str]
    content: str = ""  # of the input; format 1 has none

    def recipe_of_labels(self) -> str:
        """As a job's report gives it."""
        return digest(self.recipe.partition("-")[0], self.content)


def output_stamp(path: Path, written: Written) -> list[int]:
    return [written.checksum[0], path.stat().st_mtime_ns, written.checksum[1]]


class Manifest:
    def __init__(self, out: Path) -> None:
        self._out, self._path = out, out / MANIFEST
        self._format = MANIFEST_FORMAT
        self.entries = {entry.input: entry for entry in self._read()}

    def of_unchanged(
        self, files: Mapping[str, list[Path]], stamps: Mapping[str, str]
    ) -> dict[str, Entry]:
        """The entries of those images whose files hold what they held."""
        for image in files.keys() & self.entries.keys():
            entry = self.entries[image]
            if entry.stamp != stamps[image] and entry.content == content_of(files[image]):
                self.entries[image] = entry._replace(stamp=stamps[image])
        return {i: entry for i, entry in self.entries.items() if entry.stamp == stamps.get(i, "")}

    def edits(self, entry: Entry) -> list[str] | None:
        """The outputs that somebody has corrected; None if any has to be written again."""
        changed = [name for name, then in entry.outputs.items() if not self._is_as(name, then)]
        return changed if all(self._was_edited(entry, name) for name in changed) else None

    def put_on_record(self, image: str, source: Origin) -> None:
        """Format 1 came without records. Its entries tell which files are ours and unchanged."""
        entry = self.entries[image]
        if read_record(prefix := self._out / entry.prefix).files:
            return
        files = {
            path.name: Written(checksum(path) if _size_and_time([path]) == then else [], "")
            for name, then in entry.outputs.items()
            if (path := prefix.with_name(PurePosixPath(name).name)).is_file()
        }
        same = _size_and_time(source.files) == entry.stamp
        marks = marks_of([], prefix, source.content, source.part) if same else []
        write_record(prefix, Record(marks, files))

    def put_joined_on_record(self) -> None:
        """Nothing tells whether those of format 1 were changed, so they will be kept."""
        for name in JOINED if self._format == 1 else ():
            if not read_record(path := self._out / name).files:
                there = (each.name for each in (path, for_excel(path)) if each.is_file())
                write_record(path, Record((), dict.fromkeys(there, Written([], ""))))

    def rewrite(self) -> None:
        """Drop the lines that were superseded, or torn by a kill."""
        header = json.dumps({"format": MANIFEST_FORMAT}) + "\n"
        with atomic_outputs() as stage, stage(self._path).open("w") as file:
            file.writelines([header, *map(_line, self.entries.values())])

    def add(self, entry: Entry) -> None:
        self.entries[entry.input] = entry
        try:
            with self._path.open("a") as file:
                file.write(_line(entry))
        except OSError as error:
            raise named_os_error(error, "write", self._path) from error

    def _is_as(self, name: str, then: list[int]) -> bool:
        path = self._out / name
        return _size_and_time([path]) == then[:2] or Written(then[::2], "").is_in(path)

    def _was_edited(self, entry: Entry, name: str) -> bool:
        """And not deleted or damaged, nor replaced by another run."""
        path = self._out / name
        if path.suffix in _READ_AGAIN or not (path.is_file() and _is_whole(path)):
            return False
        written = read_record(self._out / entry.prefix).files.get(path.name)
        return bool(written and written.checksum == entry.outputs[name][::2])

    def _read(self) -> Iterable[Entry]:
        try:
            header, *lines = self._path.read_bytes().split(b"\n")
            self._format = json.loads(header)["format"]
            newer = self._format > MANIFEST_FORMAT
        except (OSError, ValueError, TypeError, KeyError):  # without it, all is done again
            return
        if newer:
            raise ValueError(
                f"a newer bmsseg wrote {printable(self._path)}: upgrade, or delete it to start anew"
            )
        for line in lines:
            with suppress(ValueError, TypeError):
                entry = Entry(**json.loads(line))
                beside = PurePosixPath(entry.prefix).parent == PurePosixPath(entry.input).parent
                if beside and isinstance(entry.outputs, dict):  # or it could lead out of the folder
                    yield entry


def _is_whole(path: Path) -> bool:
    if path.suffix in (".tif", ".png"):
        from bmsseg.io.opening import open_image

        try:
            open_image(path, ReadOptions(max_pixels=None), quiet=True)
        except (OSError, ValueError):
            return False
    return path.stat().st_size > 0


def _size_and_time(paths: Iterable[Path]) -> list[int] | None:
    """The sums of the files' sizes and times of change; None if one is not there."""
    try:
        statuses = [path.stat() for path in paths]
    except OSError:
        return None
    return [sum(each.st_size for each in statuses), sum(each.st_mtime_ns for each in statuses)]


def _line(entry: Entry) -> str:
    return json.dumps(entry._asdict()) + "\n"
