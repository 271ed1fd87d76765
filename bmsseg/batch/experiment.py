"""What is written for a whole run, from the outputs of its images: one table, and the report."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from bmsseg.base.errors import first_few, warn
from bmsseg.batch.manifest import Manifest
from bmsseg.batch.summary import DONE, FAILED, Outcome
from bmsseg.io.finding import Found
from bmsseg.io.names import without_folders
from bmsseg.io.read_options import ALL
from bmsseg.io.writers.csv import copy_for_excel, join_tables
from bmsseg.io.writers.records import read_record
from bmsseg.io.writers.replacing import Destination, Stage
from bmsseg.job.outputs import JOINED, OF_A_WHOLE_RUN, card_of
from bmsseg.job.run import Report


def tables_among(kinds: Collection[str]) -> list[str]:
    return [kind for kind in ("table", "tracks") if kind in kinds]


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
    from bmsseg.report.cards import read_card
    from bmsseg.report.page import write_report
    from bmsseg.report.ranking import Row

    rows = []
    for each in outcomes:
        if each.status == FAILED:
            rows.append(Row(each.input, error=each.error))
        elif each.regions is not None:
            card = read_card(card_of(final.parent / prefixes[each.input]))
            # Without the file's own name, so that the page sees which warnings are alike.
            said = [w.partition(": ")[2] if _names(w, each.input) else w for w in each.warnings]
            rows.append(Row(each.input, card, each.regions, said, link=_overlay(each.outputs)))
    write_report(stage(final), title, rows)
    return final


def write_for_one_file(
    destination: Destination,
    file: Found,
    folders: Collection[Path],
    jobs: Sequence[tuple[Found, Report, list[str]]],
) -> dict[str, Path]:
    """From the job of each of its series, with that job's warnings. It takes their cards away."""
    out, outcomes, written, first = destination.folder, [], {}, jobs[0][1]
    for image, report, warnings in jobs:
        names = tuple(path.name for path in report.files.values())
        said = tuple(without_folders(warning, folders) for warning in warnings)
        outcomes.append(Outcome(image.name, DONE, report.regions, None, names, said))
    marks = first.source.marks(out)
    if jobs[1:]:
        of_all = first.source._replace(part=ALL).marks(out)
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
