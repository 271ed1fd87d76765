"""`bmsseg batch`"""

import json
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click

from bmsseg.cli import flags, settings
from bmsseg.cli.help import GroupedCommand
from bmsseg.cli.terminal import counted, reporting
from bmsseg.io.messages import printable
from bmsseg.options import COUNT


@click.command(cls=GroupedCommand)
@click.argument("folder", type=flags.PATH)
@flags.output_folder
@flags.save
@flags.colors
@settings.option
@click.option(
    "-j",
    "--jobs",
    metavar="N",
    callback=flags.checked(COUNT),
    help="Files at a time, each on one thread or on --workers.  [default: fill all cores]",
)
@click.option("--force", is_flag=True, help="Redo the files that are already finished.")
@flags.segmentation_options()
@flags.max_pixels
@flags.as_json
@flags.quiet
def batch(
    folder: Path,
    output: Path,
    save: tuple[str, ...],
    colors: int | None,
    settings_file: Path | None,
    jobs: int | None,
    force: bool,
    max_pixels: int | None,
    as_json: bool,
    quiet: bool,
    **given: Any,
) -> None:
    """Segment every image in a folder and its subfolders.

    The output mirrors the subfolders, and its summary.csv lists every input. A bad file is
    reported, and the rest go on. Run again, it does only what is new, changed or missing.

    \b
    Examples:
      bmsseg batch photos/ -o segmented
      bmsseg batch photos/ -o outlined --level 0.5 --jobs 4
      bmsseg batch plate/ --model nuclei
      bmsseg batch scans/ --value-range 0,4095 --save labels,table
    """
    from bmsseg.batch.folder import run_batch
    from bmsseg.batch.summary import FAILED, STATUSES, SUMMARY

    start = time.perf_counter()
    with reporting("segmenting", unit="files", quiet=quiet) as reporter:
        given = settings.under_flags(settings_file, given)
        spec = flags.with_default_outputs(flags.spec_from(given, max_pixels, save))
        if settings_file:
            spec = replace(spec, protected=(*spec.protected, settings_file))
        spec = replace(spec, colors=colors).with_options(progress=reporter.progress)
        rows = run_batch(folder, output, spec, jobs, force, reporter.error, reporter.compiling)
    seconds, summary = time.perf_counter() - start, output / SUMMARY
    counts = {status: sum(row.status == status for row in rows) for status in STATUSES}
    if as_json:
        record = {**counts, "seconds": round(seconds, 4), "summary": str(summary)}
        click.echo(json.dumps({**record, "inputs": list(map(asdict, rows))}))
    else:
        tally = ", ".join(f"{count:,} {status}" for status, count in counts.items() if count)
        click.echo(
            f"{counted(len(rows), 'file')} in {seconds:.2f} s ({tally}): {printable(summary)}"
        )
    if counts[FAILED]:
        raise click.exceptions.Exit(1)
