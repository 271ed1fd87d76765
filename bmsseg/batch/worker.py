"""A process that segments the files it is sent. It lives only as long as its input is open."""

import errno
import gc
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, NamedTuple

from bmsseg.batch.one_file import segment_file
from bmsseg.batch.recipe import Recipe
from bmsseg.io.atomic import exit_now
from bmsseg.io.messages import one_line

COMPILING = "compiling"  # sent ahead of a reply


class Request(NamedTuple):
    source: Path
    prefix: Path
    threads: int


class Reply(NamedTuple):
    regions: int = 0
    seconds: float = 0.0
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    error: str | None = None
    disk_full: bool = False


def serve() -> None:
    """Take a pickled `Recipe` from stdin, then answer each `Request` with a `Reply` on stdout."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not get among them
    inbox: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=[inbox], daemon=True).start()

    def send(message: Any) -> None:
        pickle.dump(message, replies)
        replies.flush()

    gc.disable()
    with suppress(ImportError):  # the first file will meet it again, and report it
        import bmsseg.pipeline.in_memory  # noqa: F401 (loads while another has the first file)

    gc.freeze()
    gc.enable()
    recipe = pickle.loads(inbox.get())
    while True:
        send(_answer(pickle.loads(inbox.get()), recipe, lambda: send(COMPILING)))


def _listen(inbox: SimpleQueue[bytes]) -> None:
    """Pass messages on. When the parent is done or dead, stop, even in the middle of a file."""
    try:
        while True:
            inbox.put(pickle.load(sys.stdin.buffer))
    finally:
        exit_now(0)


def _answer(request: Request, recipe: Recipe, compiling: Callable[[], None]) -> Reply:
    recipe = recipe.with_options(workers=request.threads)
    with warnings.catch_warnings(record=True) as caught:
        recipe.options.warn_of_doubts()
        general = {str(warning.message) for warning in caught}  # the parent gives these, once
        try:
            report = segment_file(request.source, request.prefix, recipe, compiling)
        except Exception as error:
            full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
            return Reply(error=one_line(error), disk_full=full)
    said = dict.fromkeys(str(warning.message) for warning in caught)
    particular = tuple(message for message in said if message not in general)
    return Reply(report.regions, report.seconds, tuple(report.files.values()), particular)
