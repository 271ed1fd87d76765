"""`bmsseg tune`"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from bmsseg.base.errors import counted
from bmsseg.base.options import PIXEL_MAPS
from bmsseg.cli import flags, settings
from bmsseg.cli.help import GroupedCommand
from bmsseg.cli.terminal import reporting
from bmsseg.io.messages import printable


@click.command(cls=GroupedCommand)
@click.argument("images", type=flags.PATH)
@click.argument("labels", type=flags.PATH)
@flags.output_file("settings.toml", "The settings file to write.")
@flags.partial
@flags.segmentation_options(without=[*PIXEL_MAPS, "trace", "n_superpixels"])
@flags.max_pixels
@flags.quiet
def tune(
    images: Path,
    labels: Path,
    output: Path,
    partial: bool,
    max_pixels: int | None,
    quiet: bool,
    **given: Any,
) -> None:
    """Find the options that best reproduce some labelled images.

    Images pair with labels by name. Any option that you give is kept as it is.

    \b
    Examples:
      bmsseg tune images/ labels/ -o settings.toml
      bmsseg tune scenes/ some-fields/ --partial --bands 4,3,2
      bmsseg batch plate/ --settings settings.toml
    """
    with reporting("tuning", quiet=quiet) as reporter:
        spec = flags.spec_from(given, max_pixels)
        flags.check_output(output, "settings file", ".toml")

        from bmsseg.compiled.jit import on_compilation
        from bmsseg.io.writers.replacing import replacing_file
        from bmsseg.learn.examples import load_examples
        from bmsseg.learn.tuning import search

        options = replace(spec.options, progress=reporter.progress)
        fixed = [name for name, text in given.items() if text is not None]
        with on_compilation(reporter.compiling):
            examples = load_examples(images, labels, options, spec.reading)
            found = search(examples, partial, options, fixed)
    where = (
        "that were held out" if found.held_out else "that were tuned on; give 4 to hold some out"
    )
    scored = counted(found.held_out or len(examples), "example")
    where = where.replace("were", "was") if scored == "1 example" else where
    verdict = (
        f"F1{' (partial)' if partial else ''} {found.before:.3f} before and {found.after:.3f} after"
    )
    verdict += f", on {scored} {where}"
    heading = ["For bmsseg segment --settings and bmsseg batch --settings.", f"{verdict}."]
    with reporting("tuning", quiet=True), replacing_file(output, [images, labels]) as staged:
        settings.write(staged, heading, found.options | spec.reading.given())
    click.echo(f"{verdict}: {printable(output)}")
