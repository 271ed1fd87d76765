"""`bmsseg compile`"""

import time
from contextlib import ExitStack
from pathlib import Path

import click

from bmsseg.base.options import COUNT
from bmsseg.cli import flags
from bmsseg.cli.terminal import Reporter, reporting
from bmsseg.io.messages import printable

_MOST_PROCESSES = 8  # each takes some 400 MB, and more would mostly repeat each other's work
_SECONDS_BETWEEN_LOOKS = 0.1


@click.command("compile")
@click.option(
    "-j",
    "--jobs",
    metavar="N",
    callback=flags.checked(COUNT),
    help=f"Processes that compile.  [default: one for each core, up to {_MOST_PROCESSES}]",
)
@flags.quiet
def compile_ahead(jobs: int | None, quiet: bool) -> None:
    """Compile every usual mode now, so that no later run has to wait.

    Run it once after installing, for example in a container, on a cluster or in a classroom. The
    code is for this kind of processor. Set NUMBA_CACHE_DIR to choose where it is kept.
    """
    from bmsseg.base.machine import available_cores
    from bmsseg.cli.usual_runs import RUNS
    from bmsseg.compiled.cache import cache_folders, writable_folder
    from bmsseg.compiled.numba_versions import warn_if_untested

    if not (folder := writable_folder()):
        raise OSError(
            f"cannot keep compiled code in {printable(cache_folders()[-1])}: "
            "set NUMBA_CACHE_DIR to a folder that you can write to"
        )
    start = time.perf_counter()
    with reporting("compiling", quiet=quiet) as reporter:
        _share_out(RUNS, jobs or min(available_cores(), _MOST_PROCESSES), reporter)
        warn_if_untested()
    where = printable(folder if folder.name != "__pycache__" else folder.parents[1])
    click.echo(f"Compiled in {time.perf_counter() - start:.0f} s. The code is kept in {where}.")


def _share_out(runs: list[str], jobs: int, reporter: Reporter) -> None:
    from tempfile import TemporaryDirectory

    from bmsseg.base.processes import start_python
    from bmsseg.cli.usual_runs import outcomes, take_runs, write_samples

    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch, ExitStack() as stack:
        write_samples(folder := Path(scratch))
        processes = []
        for _ in range(min(jobs, len(runs))):
            processes.append(stack.enter_context(start_python(take_runs, runs, scratch)))
            stack.callback(processes[-1].kill)
        while any(each.poll() is None for each in processes) and not any(ended := outcomes(folder)):
            reporter.progress(len(ended), len(runs))
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        errors = outcomes(folder)
    if any(errors):
        raise OSError(max(errors))
    if len(errors) < len(runs):
        raise OSError(
            "a process died while it compiled: if memory ran out, use fewer --jobs, and if the "
            f"disk is full, make room in {printable(folder.parent)}"
        )
