"""What became of each input of a batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bmsseg.batch.manifest import Entry
from bmsseg.io.writers.csv import copy_for_excel, write_csv
from bmsseg.io.writers.replacing import Stage

DONE, SKIPPED, FAILED, UNREAD = STATUSES = ("done", "skipped", "failed", "unread")


@dataclass(frozen=True, slots=True)
class Outcome:
    """One row of the summary. Paths are relative to the source and the output folder."""

    input: str
    status: str
    regions: int | None = None
    seconds: float | None = None
    outputs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    error: str | None = None

    @classmethod
    def of(cls, entry: Entry, status: str) -> "Outcome":
        outputs = tuple(name for name in entry.outputs if not Path(name).name.startswith("."))
        warnings = tuple(entry.warnings)
        return cls(entry.input, status, entry.regions, entry.seconds, outputs, warnings)


def write_summary(final: Path, stage: Stage, outcomes: Sequence[Outcome]) -> None:
    def cell(value: object) -> object:
        return " | ".join(value) if isinstance(value, tuple) else value

    columns = {name: [cell(getattr(row, name)) for row in outcomes] for name in Outcome.__slots__}
    write_csv(written := stage(final), columns)
    texts = (str(value) for column in columns.values() for value in column)
    copy_for_excel(written, final, stage, texts)
