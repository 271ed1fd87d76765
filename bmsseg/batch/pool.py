"""Worker processes, and the loop that keeps them busy.

Processes scale past the GIL, and one that crashes or runs out of memory takes only its file with
it. The pools of `multiprocessing` would lose all their work with one worker.
"""

import pickle
import subprocess
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread
from typing import IO, Any, cast

from bmsseg.base.processes import start_python
from bmsseg.batch.worker import ALIVE, COMPILING, Reply, Request, serve
from bmsseg.io.messages import printable
from bmsseg.job.spec import JobSpec

_SECONDS_TO_STOP = 0.3

_Event = tuple["_Worker", Any]  # a Reply, COMPILING, or None when the process has ended


class _Worker:
    def __init__(self, spec: JobSpec, events: SimpleQueue[_Event]) -> None:
        self.process = start_python(serve)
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
