"""What became of each input of a batch."""

from codecs import BOM_UTF8
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bmsseg.batch.manifest import Entry
from bmsseg.io.writers.atomic import atomic_outputs
from bmsseg.io.writers.csv import write_csv

SUMMARY, FOR_EXCEL = "summary.csv", "summary.excel.csv"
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
        outputs, warnings = tuple(entry.outputs), tuple(entry.warnings)
        return cls(entry.input, status, entry.regions, entry.seconds, outputs, warnings)


def write_summary(out: Path, outcomes: Sequence[Outcome]) -> None:
    def cell(value: object) -> object:
        return " | ".join(value) if isinstance(value, tuple) else value

    columns = {name: [cell(getattr(row, name)) for row in outcomes] for name in Outcome.__slots__}
    with atomic_outputs() as stage:
        write_csv(written := stage(out / SUMMARY), columns)
        # Excel garbles UTF-8 without a byte-order mark, and scripts stumble over one.
        if not (content := written.read_bytes()).isascii() or (out / FOR_EXCEL).exists():
            stage(out / FOR_EXCEL).write_bytes(BOM_UTF8 + content)
