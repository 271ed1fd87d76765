"""What bmsseg wrote into a folder, and for which input. A record names no path."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bmsseg.io.stamps import checksum, digest

_SUFFIX = ".bmsseg"  # of a hidden file beside the outputs
KEPT = "bmsseg-kept"  # a folder for files that stood in the way of new ones
_FORMAT = 1


class Written(NamedTuple):
    checksum: list[int]
    recipe: str  # outputs of one recipe agree with each other

    def is_in(self, path: Path) -> bool:
        with suppress(OSError):
            return path.is_file() and checksum(path) == self.checksum
        return False


class Record(NamedTuple):
    """Of the outputs whose names start alike. It is kept under that start, their *prefix*."""

    marks: Sequence[str] = ()  # of the input
    files: dict[str, Written] = {}  # noqa: RUF012 (never changed in place)

    def is_for(self, marks: Sequence[str]) -> bool:
        return not set(marks).isdisjoint(self.marks)


def marks_of(inputs: Sequence[Path], folder: Path, content: str, part: object = None) -> list[str]:
    """An input is the same if one mark is: its place, its way from the outputs, or its content.

    So it may be edited, or moved, alone or with its outputs. `part` says which of a file's images.
    """
    marks: list[object] = [content] if content else []
    if places := [os.path.realpath(path) for path in inputs]:
        marks.append(places)
        with suppress(ValueError):  # there is no way from one drive to another
            marks.append([os.path.relpath(each, os.path.realpath(folder)) for each in places])
    return [digest(mark, part) for mark in marks]


def read_record(prefix: Path) -> Record:
    """One that is missing, damaged or of a later format knows no file, and so all are kept."""
    with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
        stored = json.loads(_path_of(prefix).read_bytes())
        files = {name: Written(*written) for name, written in stored["files"].items()}
        if stored["format"] == _FORMAT and all(Path(name).name == name for name in files):
            return Record(list(map(str, stored["marks"])), files)
    return Record()


def write_record(prefix: Path, record: Record) -> None:
    path = _path_of(prefix)
    path.unlink(missing_ok=True)  # it may be another user's
    if record.files:
        path.write_text(json.dumps({"format": _FORMAT, **record._asdict()}), "utf-8")


def outputs_in(folder: Path) -> set[str]:
    """The names of all files there that bmsseg wrote."""
    prefixes = (folder / path.stem[1:] for path in folder.glob(f".?*{_SUFFIX}"))
    return {name for prefix in prefixes for name in read_record(prefix).files}


def _path_of(prefix: Path) -> Path:
    return prefix.with_name(f".{prefix.name}{_SUFFIX}")
