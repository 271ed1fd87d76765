"""The one rule for files that are in the way of new outputs, or that would contradict them.

Such a file goes only if bmsseg wrote it, for the same input, and nobody has changed it since.
Any other is moved to a folder of its own, and the user is told.
"""

import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from copy import copy
from functools import partial
from itertools import count
from pathlib import Path

from bmsseg.base.errors import first_few, warn
from bmsseg.io.messages import StrPath, printable
from bmsseg.io.stamps import checksum, content_of
from bmsseg.io.writers.atomic import among, atomic_outputs, writing
from bmsseg.io.writers.locking import locked
from bmsseg.io.writers.records import KEPT, Record, Written, marks_of, read_record, write_record

Stage = Callable[[StrPath], Path]
# Other programs leave these beside a file. They would show its old content over the new.
_CACHES = ".ovr", "-wal"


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
