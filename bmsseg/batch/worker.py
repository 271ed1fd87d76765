"""A process that segments the files it is sent. It lives only as long as its parent listens."""

import gc
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

from bmsseg.base.processes import end_with_parent
from bmsseg.base.signals import STOP_SIGNALS
from bmsseg.io.finding import Found
from bmsseg.io.messages import DISK_FULL, one_line
from bmsseg.io.writers.atomic import exit_now
from bmsseg.io.writers.replacing import Destination
from bmsseg.job.run import run_job
from bmsseg.job.spec import JobSpec

COMPILING = "compiling"  # sent ahead of a reply
ALIVE = "alive"


class Request(NamedTuple):
    image: Found
    prefix: Path
    recipe: str
    destination: Destination
    threads: int


class Reply(NamedTuple):
    regions: int = 0
    seconds: float = 0.0
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    error: str | None = None
    disk_full: bool = False
    content: str = ""  # of the input, as `content_of` gives it
    kept: tuple[Path, ...] = ()


def serve() -> None:
    """Take a pickled `JobSpec` from stdin, then answer each `Request` with a `Reply` on stdout."""
    for number in STOP_SIGNALS:  # the parent decides, so that unfinished files are removed
        signal.signal(number, signal.SIG_IGN)
    replies, sending = os.fdopen(os.dup(1), "wb"), Lock()
    os.dup2(2, 1)  # whatever a library prints must not get among them

    def send(message: Any) -> None:
        with sending:
            pickle.dump(message, replies)
            replies.flush()

    end_with_parent(lambda: send(ALIVE), exit_now)
    with suppress(EOFError):
        packed_spec = pickle.load(sys.stdin.buffer)
        gc.disable()
        with suppress(ImportError):  # the first file will meet it again, and report it
            import bmsseg.colour.method  # these load while another worker has the first file
            import bmsseg.pipeline.run  # noqa: F401

        gc.freeze()
        gc.enable()
        spec = pickle.loads(packed_spec)
        while True:
            send(_answer(pickle.load(sys.stdin.buffer), spec, lambda: send(COMPILING)))
    exit_now(0)


def _answer(request: Request, spec: JobSpec, compiling: Callable[[], None]) -> Reply:
    image, prefix, recipe, destination, threads = request
    spec = spec.with_options(workers=threads)
    with warnings.catch_warnings(record=True) as caught:
        spec.options.warn_of_likely_mistakes()
        general = {str(warning.message) for warning in caught}  # the parent gives these, once
        try:
            report = run_job(image, prefix, spec, recipe, destination, compiling)
        except Exception as error:
            full = getattr(error, "errno", None) in DISK_FULL
            return Reply(error=one_line(error), disk_full=full)
    said = dict.fromkeys(str(warning.message) for warning in caught)
    particular = tuple(message for message in said if message not in general)
    return Reply(
        regions=report.regions,
        seconds=report.seconds,
        files=tuple(report.files.values()),
        warnings=particular,
        content=report.source.content,
        kept=tuple(destination.kept),
    )
