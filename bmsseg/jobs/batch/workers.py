"""Worker processes, which segment the files that they are sent, and the loop that feeds them.

Processes scale past the GIL, and one that crashes or runs out of memory takes only its file with
it. The pools of `multiprocessing` would lose all their work with one worker.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Lock, Thread
from typing import IO, Any, NamedTuple, cast

from bmsseg.base.errors import spelling, spells_flags
from bmsseg.base.processes import end_with_parent, start_python
from bmsseg.base.signals import STOP_SIGNALS
from bmsseg.io.finding import Found
from bmsseg.io.messages import DISK_FULL, one_line, printable
from bmsseg.io.writers.atomic import exit_now
from bmsseg.io.writers.replacing import Destination
from bmsseg.jobs.run import import_pipeline, run_job
from bmsseg.jobs.spec import JobSpec

_SECONDS_TO_STOP = 0.3

_Event = tuple["_Worker", Any]  # a Reply, COMPILING, or None when the process has ended

COMPILING = "compiling"  # sent ahead of a reply
ALIVE = "alive"


class Request(NamedTuple):
    image: Found
    prefix: Path
    recipe: str
    destination: Destination
    threads: int


class _Worker:
    def __init__(self, spec: JobSpec, events: SimpleQueue[_Event]) -> None:
        self.process = start_python(serve, spells_flags())
        self._input = cast(IO[bytes], self.process.stdin)
        self._wanted = True
        Thread(target=self._listen, args=[events], daemon=True).start()
        self.send(pickle.dumps(spec))  # wrapped, so that taking it in needs no import

    def send(self, message: bytes | Request) -> None:
        with suppress(OSError):  # if it has died, `_listen` says so
            pickle.dump(message, self._input)
            self._input.flush()

    def stop(self) -> None:
        self._wanted = False
        with suppress(OSError):
            self._input.close()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_SECONDS_TO_STOP)
        self.process.kill()
        self.process.wait()

    def _listen(self, events: SimpleQueue[_Event]) -> None:
        with cast(IO[bytes], self.process.stdout) as output, suppress(EOFError, pickle.PickleError):
            while self._wanted:
                if (message := pickle.load(output)) != ALIVE:
                    events.put((self, message))
        events.put((self, None))


class Reply(NamedTuple):
    regions: int = 0
    seconds: float = 0.0
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    error: str | None = None
    disk_full: bool = False
    content: str = ""  # of the input, as `content_of` gives it
    kept: tuple[Path, ...] = ()


def in_processes(
    requests: Sequence[Request], spec: JobSpec, jobs: int, on_compilation: Callable[[], None]
) -> Generator[tuple[int, Reply], None, None]:
    """Yield each request's index and reply, as they come. Closing the iterator stops the work."""
    events: SimpleQueue[_Event] = SimpleQueue()
    idle: list[_Worker] = []
    busy: dict[_Worker, int] = {}
    sent = 0
    # Until one file has gone through, it has all the threads: what it compiles, the rest load.
    at_once = 1
    try:
        idle.extend(_Worker(spec, events) for _ in range(jobs))
        while busy or sent < len(requests):
            while len(busy) < at_once and sent < len(requests):
                worker, request = idle.pop() if idle else _Worker(spec, events), requests[sent]
                busy[worker], sent = sent, sent + 1
                worker.send(request._replace(threads=request.threads * jobs // at_once))
            worker, message = events.get()
            if message == COMPILING:
                on_compilation()
            elif message is not None:
                idle.append(worker)
                at_once = at_once if message.error else jobs
                yield busy.pop(worker), message
            else:
                worker.stop()
                if worker in idle:
                    idle.remove(worker)
                else:
                    index = busy.pop(worker)
                    yield index, _crash(requests[index], worker.process.returncode)
    finally:
        for worker in [*busy, *idle]:
            worker.stop()


def _crash(request: Request, status: int) -> Reply:
    return Reply(
        error=f"cannot segment {printable(request.image.path)}: its process died (status "
        f"{status}); if memory ran out, use fewer jobs"
    )


def serve(as_flags: bool) -> None:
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
    with suppress(EOFError), spelling(flags=as_flags):
        packed_spec = pickle.load(sys.stdin.buffer)
        gc.disable()
        with suppress(ImportError):  # the first file will meet it again, and report it
            import_pipeline()  # while another worker has the first file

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
        content=report.origin.content,
        kept=tuple(destination.kept),
    )
