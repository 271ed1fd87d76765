"""Hand tasks to whichever Dask scheduler is active, a wave at a time.

Waves bound what Dask and the caller hold at once, in whatever order Dask works within them.
"""

import sys
from collections import ChainMap, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, NamedTuple
from uuid import uuid4

import dask
from dask.base import get_scheduler
from dask.optimization import cull
from dask.threaded import get as on_threads

from bmsseg._version import __version__
from bmsseg.base.errors import require, warn
from bmsseg.base.machine import available_cores

TaskGraph = dict[Any, Any]
LARGE_GRAPH = "distributed.admin.large-graph-warning-threshold"

# Tasks for each thread. A local wave ends with idle threads; a cluster has the next one waiting.
_LOCAL_WAVE, _CLUSTER_WAVE = 12, 3


class Task(NamedTuple):
    call: tuple[Any, ...]  # in Dask's form: a function, then its arguments
    needs: TaskGraph  # the tasks that it refers to, beyond the inputs' own


class Scheduler:
    def __init__(self, workers: int | None, inputs: TaskGraph) -> None:
        """`workers` counts for a local scheduler only. `inputs` makes the Dask arrays given."""
        # Looking for a client would import distributed, which takes a while.
        chosen = "distributed" in sys.modules or dask.config.get("scheduler", None)
        self._get = (get_scheduler() if chosen else None) or on_threads
        self._workers, self._inputs = workers, inputs
        owner = getattr(self._get, "__self__", None)
        self.client: Any = owner if hasattr(owner, "nthreads") else None
        if self.client and not self.client.nthreads():
            warn("the cluster has no workers yet; waiting for one (start it with dask worker)")

    def threads(self) -> int:
        if self.client:
            return sum(self.client.nthreads().values()) or 1
        return self._workers or dask.config.get("num_workers", None) or available_cores()

    def results(self, name: str, tasks: Iterable[Task]) -> Iterator[Any]:
        """Yield each task's result, in order."""
        numbered = enumerate(tasks)
        name, futures = f"{name}-{uuid4().hex}", deque[Any]()
        checked = partial(_if_same_version, __version__)
        size = _CLUSTER_WAVE if self.client else _LOCAL_WAVE
        try:
            while wave := list(islice(numbered, size * self.threads())):
                calls = {(name, number): (checked, task.call) for number, task in wave}
                needs = {key: need for _, task in wave for key, need in task.needs.items()}
                graph, _ = cull(ChainMap(calls, needs, self._inputs), list(calls))
                if not self.client:
                    yield from self._get(graph, list(calls), num_workers=self._workers)
                    continue
                futures.extend(self.submit(graph, list(calls)))
                while len(futures) > len(wave):
                    yield _result(futures.popleft())
            while futures:
                yield _result(futures.popleft())
        finally:
            for future in futures:  # after a failure or Ctrl-C, the cluster need not go on
                future.release()

    def submit(self, graph: TaskGraph, keys: list[Any]) -> list[Any]:
        """Futures on the cluster. The data in the graph is meant: it lets lost work be redone."""
        with dask.config.set({LARGE_GRAPH: "1 TB"}):
            return self.client.get(graph, keys, sync=False)


def _if_same_version(callers: str, result: Any) -> Any:
    """Runs on the worker. Another version could give other labels, with nothing to show it."""
    if callers != __version__:
        raise ValueError(f"a worker has bmsseg {__version__}: install {callers} on all of them")
    return result


def _result(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except FileNotFoundError as error:
        raise FileNotFoundError(f"{error}; every worker must find it at the same path") from error
    except KilledWorker as error:
        raise OSError(
            "one task ended several workers in turn, perhaps for lack of memory: give each worker "
            "more memory or fewer threads"
        ) from error
    except CancelledError as error:
        raise OSError("the Dask scheduler was lost, or cancelled the work: run again") from error


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Make the scheduler at `address`, if there is one, the active one."""
    if address is None:
        yield
        return
    distributed = require("distributed", extra="dask", purpose="a scheduler")
    try:
        client = distributed.Client(address)
    except (OSError, ValueError) as error:
        raise OSError(
            f"cannot reach a Dask scheduler at {address}: start one with dask scheduler, and give "
            f"the address that it prints ({error})"
        ) from error
    with client:
        yield
