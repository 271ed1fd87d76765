"""What a result was made of, as its outputs and the rule for replacing them need to know it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bmsseg.io.finding import Found
from bmsseg.io.messages import without_folders
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stamps import content_of, digest
from bmsseg.io.writers.replacing import marks_of


class Origin(NamedTuple):
    name: str = "image"
    content: str = ""  # a digest of the files
    part: int | str | None = None  # which of a file's images
    reading: Mapping[str, Any] = {}  # the options by which it was read
    warnings: Sequence[str] = ()  # of the run, for a report that Python saves
    paths: Sequence[Path] = ()  # as the user would name the input
    files: Sequence[Path] = ()
    protected: Sequence[Path] = ()  # further inputs, such as the mask
    former: Sequence[str] = ()  # after a pickle: a digest of each input's path

    @classmethod
    def of(cls, found: Found, reading: ReadOptions, protected: Iterable[Path]) -> "Origin":
        paths = [found.path] if found.path.is_dir() or not found.members else list(found.members)
        files = found.files()
        return cls(
            name=found.name,
            content=content_of(files),
            part=(reading.series if found.series is None else found.series) or None,
            reading=reading.recorded(),
            paths=[*paths, found.labels] if found.labels else paths,
            files=files,
            protected=list(protected),
        )

    @property
    def inputs(self) -> list[Path]:
        """No output may replace one of these."""
        return list(dict.fromkeys([*self.paths, *self.files, *self.protected]))

    def without_paths(self) -> dict[str, Any]:
        """For a pickle, which like any output must not say which folders the user has."""
        plain = {name: getattr(self, name) for name in ("name", "content", "part", "reading")}
        former = [*self.former, *(digest(os.path.realpath(path)) for path in self.inputs)]
        return plain | {"warnings": self.shown_warnings(), "former": former}

    def was_input(self, path: Path) -> bool:
        return digest(os.path.realpath(path)) in self.former

    def shown_warnings(self) -> list[str]:
        folders = {path.parent for path in (*self.paths, *self.protected)}
        return [without_folders(warning, folders) for warning in dict.fromkeys(self.warnings)]

    def marks(self, folder: Path) -> list[str]:
        return marks_of(self.paths, folder, self.content, self.part)
