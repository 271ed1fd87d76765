"""What is written for a whole run, from the outputs of its images: summary, table and report."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bmsseg._pickles import pickled_as_data
from bmsseg.base.errors import first_few, warn
from bmsseg.io.finding import Found
from bmsseg.io.messages import without_folders
from bmsseg.io.read_options import ALL
from bmsseg.io.writers.csv import copy_for_excel, join_tables, write_csv
from bmsseg.io.writers.replacing import Destination, Stage, read_record
from bmsseg.jobs.batch import JOINED, OF_A_WHOLE_RUN
from bmsseg.jobs.batch.manifest import Entry, Manifest
from bmsseg.jobs.run import JobSummary
from bmsseg.pipeline.outputs.kinds import path_of

DONE, SKIPPED, FAILED, UNREAD = STATUSES = ("done", "skipped", "failed", "unread")


def tables_among(kinds: Collection[str]) -> list[str]:
    return [kind for kind in ("table", "tracks") if kind in kinds]


@pickled_as_data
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


def write_table(final: Path, stage: Stage, outcomes: Sequence[Outcome], kind: str) -> Path:
    """The outcomes' own tables lie within the folder of `final`."""
    tables = {
        outcome.input: final.parent / name
        for outcome in outcomes
        for name in outcome.outputs
        if name.endswith(f".{kind}.csv")
    }
    _warn_if_unlike(join_tables(written := stage(final), "input", tables), final.name)
    copy_for_excel(written, final, stage, tables)
    return final


def _warn_if_unlike(headers: Collection[tuple[str, ...]], name: str) -> None:
    columns = dict.fromkeys(column for header in headers for column in header)
    if partly := [column for column in columns if not all(column in each for each in headers)]:
        warn(
            f"the images differ in their bands or units, so some rows of {name} have no "
            f"{first_few(partly, 5)}"
        )
    elif len(headers) > 1:
        warn(
            f"the images have their bands in different orders, so mean_1 mixes them in {name}: use "
            "the columns with the bands' names"
        )


def write_page(
    final: Path, stage: Stage, title: str, outcomes: Sequence[Outcome], prefixes: dict[str, str]
) -> Path:
    """`prefixes` has what the outputs of each finished input are called."""
    from bmsseg.pipeline.outputs.report import Row, read_card, write_report

    rows = []
    for each in outcomes:
        if each.status == FAILED:
            rows.append(Row(each.input, error=each.error))
        elif each.regions is not None:
            card = read_card(path_of(final.parent / prefixes[each.input], "card.json"))
            # Without the file's own name, so that the page sees which warnings are alike.
            said = [w.partition(": ")[2] if _names(w, each.input) else w for w in each.warnings]
            rows.append(Row(each.input, card, each.regions, said, link=_overlay(each.outputs)))
    write_report(stage(final), title, rows)
    return final


def write_for_one_file(
    destination: Destination,
    file: Found,
    folders: Collection[Path],
    jobs: Sequence[tuple[Found, JobSummary, list[str]]],
) -> dict[str, Path]:
    """From the job of each of its series, with that job's warnings. It takes their cards away."""
    out, outcomes, written, first = destination.folder, [], {}, jobs[0][1]
    for image, report, warnings in jobs:
        names = tuple(path.name for path in report.files.values())
        said = tuple(without_folders(warning, folders) for warning in warnings)
        outcomes.append(Outcome(image.name, DONE, report.regions, None, names, said))
    marks = first.origin.marks(out)
    if jobs[1:]:
        of_all = first.origin._replace(part=ALL).marks(out)
        with destination.replacing(out / file.stem(), of_all, first.recipe) as stage:
            for kind in tables_among(first.files):
                final = out / f"{file.stem()}.{kind}.csv"
                written[kind] = write_table(final, stage, outcomes, kind)
    page, prefixes = out / OF_A_WHOLE_RUN["report"], {i.name: i.stem() for i, _, _ in jobs}
    if "report" in first.files:
        with destination.replacing(page, marks, first.recipe) as stage:
            written["report"] = write_page(page, stage, file.name, outcomes, prefixes)
        for _, report, _ in jobs:
            report.files.pop("report").unlink()
    elif read_record(page).is_for(marks):
        destination.withdraw(page, marks, first.recipe)
    return written


def withdraw_outdated(folders: Iterable[Path], recipes: Mapping[Path, str]) -> None:
    """Move aside what a batch in one of the folders had joined of outputs that were replaced.

    `recipes` are those of the new outputs, by their prefix.
    """
    recipes = {prefix.parent.resolve() / prefix.name: own for prefix, own in recipes.items()}
    for folder in folders:
        manifest, destination, real = Manifest(folder), Destination(folder), folder.resolve()
        if any(
            recipes[real / entry.prefix] != entry.recipe_of_labels()
            for entry in manifest.entries.values()
            if real / entry.prefix in recipes
        ):
            manifest.put_joined_on_record()
            for name in JOINED:
                destination.withdraw(folder / name)
            destination.tell()


def _names(warning: str, image: str) -> bool:
    return warning.partition(": ")[0].replace("\\", "/").endswith(image)


def _overlay(outputs: Collection[str]) -> str | None:
    return next((name for name in outputs if name.endswith(".overlay.png")), None)


def write_summary(final: Path, stage: Stage, outcomes: Sequence[Outcome]) -> None:
    def cell(value: object) -> object:
        return " | ".join(value) if isinstance(value, tuple) else value

    columns = {name: [cell(getattr(row, name)) for row in outcomes] for name in Outcome.__slots__}
    write_csv(written := stage(final), columns)
    texts = (str(value) for column in columns.values() for value in column)
    copy_for_excel(written, final, stage, texts)
