"""What a job's outputs are made of, as the rule for replacing them needs to know it."""

from pathlib import Path
from typing import NamedTuple

from bmsseg.io.finding import Found
from bmsseg.io.stamps import content_of
from bmsseg.io.writers.records import marks_of
from bmsseg.job.spec import JobSpec


class Source(NamedTuple):
    paths: list[Path]  # as the user would name the input
    part: object  # which of a file's images
    files: list[Path]
    content: str

    @classmethod
    def of(cls, found: Found, spec: JobSpec) -> "Source":
        paths = [found.path] if found.path.is_dir() or not found.members else list(found.members)
        paths += [found.labels] if found.labels else []
        series = spec.reading.series if found.series is None else found.series
        return cls(paths, series or None, files := found.files(), content_of(files))

    def marks(self, folder: Path) -> list[str]:
        return marks_of(self.paths, folder, self.content, self.part)
