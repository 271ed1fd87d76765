"""`bmsseg train`"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bmsseg.base.errors import counted
from bmsseg.base.options import MINUTES, Options
from bmsseg.cli import flags
from bmsseg.cli.help import GroupedCommand
from bmsseg.cli.terminal import reporting
from bmsseg.io.messages import printable

if TYPE_CHECKING:
    from bmsseg.learn.training import Check


@click.command(cls=GroupedCommand)
@click.argument("images", type=flags.PATH)
@click.argument("labels", type=flags.PATH)
@flags.output_file("model.npz", "The model to write.")
@click.option(
    "--minutes",
    default="10",
    show_default=True,
    metavar="N",
    callback=flags.checked(MINUTES),
    help="How long to fit.",
)
@click.option(
    "--model",
    metavar="NAME|FILE",
    help="The model to start from.  [default: the built-in one that scores best]",
)
@flags.segmentation_options(
    without=set(Options.__annotations__) - {"channel_axis", "bands", "spacing", "workers"}
)
@flags.max_pixels
@flags.quiet
def train(
    images: Path,
    labels: Path,
    output: Path,
    minutes: float,
    max_pixels: int | None,
    quiet: bool,
    **given: Any,
) -> None:
    """Fit a model to images in which every object is labelled.

    Images pair with labels by name. In a volume, a few labelled planes are enough. Some are held
    out, to score the model as it learns. The file always holds the best state so far, so Ctrl-C
    keeps that. It needs the extra 'train'.

    \b
    Examples:
      bmsseg train images/ labels/ -o mine.npz --minutes 5
      bmsseg batch plate/ --model mine.npz
    """
    with reporting("training", unit="seconds", quiet=quiet) as reporter:
        spec = flags.spec_from(given, max_pixels)
        saved: list[Check] = []

        def tell(check: "Check", kept: bool) -> None:
            if kept:
                saved.append(check)
            if not quiet:
                reporter.say(
                    f"step {check.step:,}: held-out F1 {check.f1:.3f}{', saved' if kept else ''}"
                )

        from bmsseg.compiled.jit import on_compilation
        from bmsseg.learn.training import fit_examples

        options = replace(spec.options, progress=reporter.progress)
        try:
            with on_compilation(reporter.compiling):
                first, best = fit_examples(
                    images, labels, output, minutes, options, spec.reading, tell
                )
        except KeyboardInterrupt:
            if saved:
                reporter.say(f"{printable(output)} has the best state, of F1 {saved[-1].f1:.3f}")
            raise
    objects = counted(int(best.scores["true"]), "held-out object")
    before = f"{first.f1:.3f} before ({printable(first.start)})"
    click.echo(f"F1 {before} and {best.f1:.3f} after, on {objects}: {printable(output)}")
