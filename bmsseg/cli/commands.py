"""The group of commands, and what becomes of their errors."""

import os
import sys
from collections.abc import Sequence

import click

from bmsseg._version import __version__
from bmsseg.base.errors import spelling
from bmsseg.cli.batch import batch
from bmsseg.cli.compile import compile_ahead
from bmsseg.cli.explore import explore
from bmsseg.cli.interrupts import interrupted
from bmsseg.cli.measure import measure
from bmsseg.cli.score import score
from bmsseg.cli.segment import segment
from bmsseg.cli.terminal import say
from bmsseg.cli.train import train
from bmsseg.cli.tune import tune
from bmsseg.io.messages import one_line


@click.group(
    commands=[segment, batch, measure, explore, score, tune, train, compile_ahead],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="bmsseg %(version)s")
def bmsseg() -> None:
    """Divide images into regions of like colour, by blurring mean shift.

    \b
    Examples:
      bmsseg segment photo.png --hs 8 --hr 0.1
      bmsseg segment photo.png --regions 12
      bmsseg segment dapi.tif --model nuclei
      bmsseg batch photos/ -o segmented
      bmsseg measure masks.png image.tif --measures shape
      bmsseg explore photo.png -o photo.html

    Exit status: 0 done, 1 an input failed, 2 bad usage, 130 interrupted.
    """


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit status. Any error is one line on stderr."""
    try:
        with spelling(flags=True):
            return bmsseg.main(arguments, "bmsseg", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        print(error.format_message(), file=sys.stderr)
        return error.exit_code
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "bmsseg"
        say(f"error: {error.format_message().removesuffix('.')} (see {command} --help)")
        return error.exit_code
    except click.ClickException as error:  # of a settings file, whose keys are no flags
        say(f"error: {error.format_message()}")
        return error.exit_code
    except Exception as error:
        if interrupted.is_set() or os.environ.get("BMSSEG_DEBUG"):
            raise
        say(f"error: {one_line(error)}")
        return 1
