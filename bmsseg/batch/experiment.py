"""What is written for a whole run, from the outputs of its images: one table, and the report."""

from collections.abc import Collection, Sequence
from pathlib import Path

from bmsseg.base.errors import first_few, warn
from bmsseg.batch.summary import DONE, FAILED, Outcome
from bmsseg.io.finding import Found
from bmsseg.io.writers.atomic import atomic_outputs
from bmsseg.io.writers.csv import copy_for_excel, join_tables
from bmsseg.job.outputs import OF_A_WHOLE_RUN, card_of
from bmsseg.job.run import Report


def tables_among(kinds: Collection[str]) -> list[str]:
    return [kind for kind in ("table", "tracks") if kind in kinds]


def write_table(final: Path, outcomes: Sequence[Outcome], kind: str) -> Path:
    """The outcomes' own tables lie within the folder of `final`."""
    tables = {
        outcome.input: final.parent / name
        for outcome in outcomes
        for name in outcome.outputs
        if name.endswith(f".{kind}.csv")
    }
    with atomic_outputs() as stage:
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
    out: Path, title: str, outcomes: Sequence[Outcome], prefixes: dict[str, str]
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
            card = read_card(card_of(out / prefixes[each.input]))
            # Without the file's own name, so that the page sees which warnings are alike.
            said = [w.partition(": ")[2] if _names(w, each.input) else w for w in each.warnings]
            rows.append(Row(each.input, card, each.regions, said, link=_overlay(each.outputs)))
    return write_report(out / OF_A_WHOLE_RUN["report"], title, rows)


def write_for_one_file(
    out: Path, file: Found, jobs: Sequence[tuple[Found, Report, list[str]]]
) -> dict[str, Path]:
    """From the job of each of its series, with that job's warnings. It takes their cards away."""
    outcomes, written = [], {}
    for image, report, warnings in jobs:
        names = tuple(path.name for path in report.files.values())
        outcomes.append(Outcome(image.name, DONE, report.regions, None, names, tuple(warnings)))
    for kind in tables_among(jobs[0][1].files) if jobs[1:] else ():
        written[kind] = write_table(out / f"{file.stem()}.{kind}.csv", outcomes, kind)
    if "report" in jobs[0][1].files:
        prefixes = {image.name: image.stem() for image, _, _ in jobs}
        written["report"] = write_page(out, file.name, outcomes, prefixes)
        for _, report, _ in jobs:
            report.files.pop("report").unlink()
    return written


def _names(warning: str, image: str) -> bool:
    return warning.partition(": ")[0].replace("\\", "/").endswith(image)


def _overlay(outputs: Collection[str]) -> str | None:
    return next((name for name in outputs if name.endswith(".overlay.png")), None)
