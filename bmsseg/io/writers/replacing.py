"""The one rule for files that are in the way of new outputs, or that would contradict them.

Such a file goes only if bmsseg wrote it, for the same input, and nobody has changed it since.
Any other is moved to a folder of its own, and the user is told.

A hidden *record* beside the outputs says what was written, and for which input. It names no path.
"""

import json
import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from copy import copy
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

from bmsseg.base.errors import first_few, warn
from bmsseg.io.messages import StrPath, printable
from bmsseg.io.stamps import checksum, content_of, digest
from bmsseg.io.writers.atomic import among, atomic_outputs, writing
from bmsseg.io.writers.locking import locked

Stage = Callable[[StrPath], Path]
# Other programs leave these beside a file. They would show its old content over the new.
_CACHES = ".ovr", "-wal"

_SUFFIX = ".bmsseg"  # of a hidden file beside the outputs
KEPT = "bmsseg-kept"  # a folder for files that stood in the way of new ones
_FORMAT = 1


class Destination:
    """The output folder of one run, which may hold its lock throughout."""

    def __init__(self, folder: Path, *, has_lock: bool = False) -> None:
        self.folder, self._has_lock = folder, has_lock
        self._begun = time.strftime("%Y-%m-%d_%H%M%S")
        self.kept: list[Path] = []  # where files have been moved to

    def for_workers(self) -> "Destination":
        """Without what has been moved so far, which would be sent along with every file."""
        fresh = copy(self)
        fresh.kept = []
        return fresh

    def replacing(
        self,
        prefix: Path,
        marks: Sequence[str],
        recipe: str = "",
        inputs: Collection[Path] = (),
        related: Collection[Path] = (),
    ) -> AbstractContextManager[Stage]:
        """As `atomic_outputs`, for files beside `prefix` that are made of the input with `marks`.

        Its earlier outputs stay only if they are of the same `recipe`. `inputs` never move. If a
        file in the way is not on record, `related` ones may be of the same run, and move with it.
        """
        return atomic_outputs(partial(self._making_way, prefix, marks, recipe, inputs, related))

    def withdraw(self, prefix: Path, marks: Sequence[str] = (), recipe: str = "") -> None:
        """Take away outdated outputs for which there are no new ones. Without `marks`, all move."""
        if read_record(prefix).files:
            with self.replacing(prefix, marks, recipe):
                pass

    def tell(self) -> None:
        """Where files were moved to, since the last call."""
        if self.kept:
            folder = Path(os.path.commonpath([path.parent for path in self.kept]))
            names = [printable(path.relative_to(folder)) for path in self.kept]
            self.kept = []
            warn(
                f"moved to {printable(folder)}, as they were changed or were not written for this "
                f"input: {first_few(names, 5)}"
            )

    @contextmanager
    def _making_way(
        self,
        prefix: Path,
        marks: Sequence[str],
        recipe: str,
        inputs: Collection[Path],
        related: Collection[Path],
        staged: Mapping[Path, Path],
    ) -> Iterator[None]:
        folder = prefix.parent
        new = {final.name: Written(checksum(path), recipe) for path, final in staged.items()}
        lock = nullcontext() if self._has_lock and folder == self.folder else locked(folder)
        with lock, ExitStack() as undo:
            earlier = read_record(prefix)
            agreeing, ours, others = _sorted_out(folder, earlier, marks, recipe, new, related)
            spared = among(ours + others, inputs)
            ours, others = ([p for p in part if p not in spared] for part in (ours, others))
            moves = self._places_for(others)
            with writing(folder):
                for path, place in moves.items():
                    place.parent.mkdir(parents=True, exist_ok=True)
                    undo.callback(path.rename(place).replace, path)
                # First, so that the new files are on record even if the run is killed among them.
                undo.callback(write_record, prefix, earlier)
                write_record(prefix, Record(marks, agreeing | new))
            yield
            undo.pop_all()
            self.kept += moves.values()
            for path in ours:
                if path.name not in new:
                    path.unlink(missing_ok=True)

    def _places_for(self, paths: Sequence[Path]) -> dict[Path, Path]:
        for number in count(1):
            name = self._begun if number == 1 else f"{self._begun}-{number}"
            places = {p: self.folder / KEPT / name / p.relative_to(self.folder) for p in paths}
            if not any(map(os.path.lexists, places.values())):
                break
        return places


@contextmanager
def replacing_file(final: Path, inputs: Sequence[Path], content: str = "") -> Iterator[Path]:
    """Yield the path to write one file to. `content` stands for inputs that are no files."""
    destination = Destination(final.parent)
    files = (p for path in inputs for p in (sorted(path.rglob("*")) if path.is_dir() else [path]))
    marks = marks_of(inputs, final.parent, content or content_of(list(files)))
    with destination.replacing(final, marks) as stage:
        yield stage(final)
    destination.tell()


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


def _sorted_out(
    folder: Path,
    earlier: Record,
    marks: Sequence[str],
    recipe: str,
    new: Collection[str],
    related: Collection[Path],
) -> tuple[dict[str, Written], list[Path], list[Path]]:
    """The earlier files that can stay, those that may go, and those that have to be kept."""
    same = earlier.is_for(marks)
    agreeing = {
        name: written
        for name, written in earlier.files.items()
        if same and written.recipe == recipe and name not in new
    }
    names = [*new, *earlier.files]
    if any(name not in earlier.files and os.path.lexists(folder / name) for name in new):
        names += [path.name for path in related]
    ours, others = list[Path](), list[Path]()
    for name in dict.fromkeys(names):
        if name not in agreeing and os.path.lexists(path := folder / name):
            intact = same and name in earlier.files and earlier.files[name].is_in(path)
            (ours if intact else others).append(path)
            others += filter(os.path.lexists, (folder / (name + ending) for ending in _CACHES))
    return agreeing, ours, others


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
