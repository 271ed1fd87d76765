"""The record of finished files, by which a batch resumes: one line of JSON for each."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from bmsseg.io.messages import named_os_error, printable
from bmsseg.io.writers.atomic import atomic_outputs

MANIFEST = ".bmsseg-manifest.jsonl"
MANIFEST_FORMAT = 1

Stamp = list[int] | None


def stamp(*paths: Path) -> Stamp:
    """The sums of the files' sizes and times of change; None if one is not there."""
    try:
        statuses = [path.stat() for path in paths]
    except OSError:
        return None
    return [sum(each.st_size for each in statuses), sum(each.st_mtime_ns for each in statuses)]


class Entry(NamedTuple):
    input: str
    prefix: str
    stamp: Stamp  # of the input, before it was read
    recipe: str
    # Stamped too: a run with other settings may replace them, and die before it can say so.
    outputs: dict[str, Stamp]
    regions: int
    seconds: float
    warnings: list[str]


class Manifest:
    def __init__(self, out: Path) -> None:
        self._out, self._path = out, out / MANIFEST
        self.entries = {entry.input: entry for entry in self._read()}

    def finished(self, image: str, now: Stamp, recipe: str) -> Entry | None:
        """The image's entry, if neither it, the recipe nor any output has changed since."""
        entry = self.entries.get(image)
        if entry is None or (entry.stamp, entry.recipe) != (now, recipe):
            return None
        intact = all(stamp(self._out / name) == then for name, then in entry.outputs.items())
        return entry if intact else None

    def rewrite(self) -> None:
        """Start a run: drop the lines that were superseded, or torn by a kill."""
        header = json.dumps({"format": MANIFEST_FORMAT}) + "\n"
        with atomic_outputs() as stage, stage(self._path).open("w") as file:
            file.writelines([header, *map(_line, self.entries.values())])

    def add(self, entry: Entry) -> None:
        try:
            with self._path.open("a") as file:
                file.write(_line(entry))
        except OSError as error:
            raise named_os_error(error, "write", self._path) from error

    def _read(self) -> Iterable[Entry]:
        try:
            header, *lines = self._path.read_bytes().split(b"\n")
            newer = json.loads(header)["format"] > MANIFEST_FORMAT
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


def _line(entry: Entry) -> str:
    return json.dumps(entry._asdict()) + "\n"
