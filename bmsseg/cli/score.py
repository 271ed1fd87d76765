"""`bmsseg score`"""

import json
from pathlib import Path

import click

from bmsseg.cli import flags
from bmsseg.cli.terminal import reporting

_COLUMNS = {
    "found": "found",
    "true": "true",
    "f1": "F1",
    "precision": "precision",
    "recall": "recall",
    "mean_ap": "mean AP",
    "covering": "covering",
    "rand_index": "Rand",
    "vi": "VI",
}


@click.command()
@click.argument("labels", type=flags.PATH)
@click.argument("truth", type=flags.PATH)
@flags.partial
@flags.as_json
@flags.quiet
def score(labels: Path, truth: Path, partial: bool, as_json: bool, quiet: bool) -> None:
    """Compare labels with the truth: two files, or two folders.

    Objects match above an intersection over union of 0.5; mean AP is over 0.5 to 0.95. Covering,
    the Rand index and VI (in bits; lower is better) compare whole partitions.

    \b
    Examples:
      bmsseg score segmented/ truth/
      bmsseg score segmented/farm.labels.tif farm_mask.png --partial --json
    """
    with reporting("scoring", unit="files", quiet=quiet) as reporter:
        from bmsseg.compiled.jit import on_compilation
        from bmsseg.learn.scoring import pooled, score_each

        with on_compilation(reporter.compiling):
            each = score_each(labels, truth, partial, reporter.progress)
    total = pooled([frame for _, frames in each for frame in frames])
    rows = {name: pooled(frames) for name, frames in each if any(f.pixels for f in frames)}
    if as_json:
        images = [{"labels": name} | row for name, row in rows.items()]
        click.echo(json.dumps({**total, "images": images}))
        return
    click.echo("".join(f"{title:>10}" for title in _COLUMNS.values()))
    for name, row in [*rows.items(), ("all", total)] if len(rows) > 1 else rows.items():
        cells = (
            format(row[key], "10,d" if key in ("found", "true") else "10.3f") for key in _COLUMNS
        )
        click.echo(f"{''.join(cells)}  {name}")
