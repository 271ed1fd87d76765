"""`bmsseg batch`"""

import json
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bmsseg.base.errors import counted
from bmsseg.cli import flags, settings
from bmsseg.cli.help import GroupedCommand
from bmsseg.cli.terminal import Reporter, Said, reporting
from bmsseg.io.messages import printable
from bmsseg.jobs.batch import OF_A_WHOLE_RUN, SUMMARY
from bmsseg.jobs.spec import JobSpec

if TYPE_CHECKING:
    from bmsseg.jobs.batch.walk import Listing


@click.command(cls=GroupedCommand)
@click.argument("folder", type=flags.PATH)
@flags.output_folder()
@flags.save()
@settings.option
@flags.jobs
@flags.force
@flags.segmentation_options(job=True)
@flags.max_pixels
@flags.as_json
@flags.quiet
def batch(
    folder: Path,
    output: Path,
    save: tuple[str, ...],
    settings_file: Path | None,
    jobs: int | None,
    force: bool,
    max_pixels: int | None,
    as_json: bool,
    quiet: bool,
    **given: Any,
) -> None:
    """Segment every image in a folder and its subfolders.

    The output mirrors the subfolders, and its summary.csv lists every input. Tables are also
    joined in table.csv. A bad file is reported, and the rest go on. Run again, it does only what
    is new, changed or missing.

    \b
    Examples:
      bmsseg batch photos/ -o segmented
      bmsseg batch photos/ -o outlined --level 0.5 --jobs 4
      bmsseg batch plate/ --model nuclei
      bmsseg batch plate/ --model nuclei --grow-bands GFP --save table,report
      bmsseg batch scans/ --value-range 0,4095 --save labels,table
    """
    from bmsseg.jobs.batch.run import images_of_batch

    with reporting("segmenting", unit="files", quiet=quiet) as reporter:
        given = settings.under_flags(settings_file, given)
        spec = flags.spec_from(given, max_pixels, save)
        if settings_file:
            spec = replace(spec, protected=(settings_file,))
        listing = images_of_batch(folder, output, spec)
        said = run_and_tell(listing, output, spec, jobs, force, reporter, as_json)
    said.show()


def run_and_tell(
    listing: "Listing",
    output: Path,
    spec: JobSpec,
    jobs: int | None,
    force: bool,
    reporter: Reporter,
    as_json: bool,
) -> Said:
    from bmsseg.jobs.batch.joining import FAILED, STATUSES
    from bmsseg.jobs.batch.run import run_batch

    start, spec = time.perf_counter(), spec.with_options(progress=reporter.progress)
    rows = run_batch(listing, output, spec, jobs, force, reporter.error, reporter.compiling)
    seconds, files = time.perf_counter() - start, {"summary": output / SUMMARY}
    files |= {kind: output / name for kind, name in OF_A_WHOLE_RUN.items() if kind in spec.save}
    counts = {status: sum(row.status == status for row in rows) for status in STATUSES}
    if as_json:
        record = {**counts, "seconds": round(seconds, 4), **{k: str(p) for k, p in files.items()}}
        text = json.dumps({**record, "inputs": list(map(asdict, rows))})
    else:
        tally = ", ".join(f"{count:,} {status}" for status, count in counts.items() if count)
        paths = ", ".join(map(printable, files.values()))
        text = f"{counted(len(rows), 'file')} in {seconds:.2f} s ({tally}): {paths}"
    return Said(text, counts[FAILED] > 0)
