"""Run independent jobs on threads. Compiled code releases the GIL, so they run side by side."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from bmsseg.base.machine import available_cores

Job = TypeVar("Job")
Result = TypeVar("Result")
Other = TypeVar("Other")


def in_threads(
    work: Callable[[Job], Result], jobs: Sequence[Job], workers: int | None
) -> Iterator[Result]:
    """Yield each job's result, in order. No thread outlives the loop, so forking stays safe."""
    workers = min(workers or available_cores(), len(jobs))
    if workers <= 1:
        yield from map(work, jobs)
        return
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(work, jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def at_once(own: Callable[[], Result], other: Callable[[], Other]) -> tuple[Result, Other]:
    """The first runs on the calling thread."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(other)
        return own(), future.result()
