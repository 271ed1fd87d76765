"""Threads that share the cores: between whole jobs, or between the strips of one short pass.

No thread outlives the call or the `with` block that started it, so forking stays safe.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar, copy_context
from typing import TYPE_CHECKING, TypeVar

from bmsseg.base.machine import available_cores

if TYPE_CHECKING:
    from concurrent.futures import Executor

Job = TypeVar("Job")
Made = TypeVar("Made")

_HANDOVER = 35_000  # nanoseconds, to wake a waiting thread and to take its result
_LONGEST_STRIP = 20_000_000  # nanoseconds, since Ctrl-C waits for compiled code
_AHEAD = 2  # items; a second evens out the stages

_helpers: ContextVar[tuple["Executor", int] | None] = ContextVar("helpers", default=None)


def in_threads(
    work: Callable[[Job], Made], jobs: Sequence[Job], workers: int | None
) -> Generator[Made, None, None]:
    """Yield each job's result, in order."""
    workers = min(workers or available_cores(), len(jobs))
    if workers <= 1:
        yield from map(work, jobs)
        return
    from concurrent.futures import ThreadPoolExecutor

    pool, context = ThreadPoolExecutor(workers), copy_context()
    try:
        yield from pool.map(lambda job: context.copy().run(work, job), jobs)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def in_background(work: Callable[[], Made]) -> Iterator[Callable[[], Made]]:
    """Run on another thread during the `with` block. It yields a function that gives the result."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(work).result


def made_ahead(
    items: Generator[Made, None, None], workers: int | None
) -> Generator[Made, None, None]:
    """The same items, none of which is None. Another thread makes the next few meanwhile."""
    if (workers or available_cores()) == 1:
        yield from items
        return
    from concurrent.futures import ThreadPoolExecutor

    context = copy_context()

    def make() -> Made | None:
        return context.run(next, items, None)

    with closing(items), ThreadPoolExecutor(1) as pool:
        coming = deque(pool.submit(make) for _ in range(_AHEAD))
        while (item := coming.popleft().result()) is not None:
            coming.append(pool.submit(make))
            yield item


@contextmanager
def sharing_strips(workers: int | None) -> Iterator[None]:
    """Within the block, `in_strips` may use so many threads, which wait between passes."""
    if (threads := workers or available_cores()) == 1:
        yield
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads - 1) as pool:
        token = _helpers.set((pool, threads))
        try:
            yield
        finally:
            _helpers.reset(token)


def in_strips(work: Callable[[int, int], Made], count: int, nanoseconds: float) -> list[Made]:
    """`work(start, stop)` for consecutive parts of `range(count)`, which take so long together.

    The parts depend on the threads, so what the caller makes of them must not.
    """
    pool, threads = _helpers.get() or (None, 1)
    threads = min(threads, int(math.sqrt(nanoseconds / _HANDOVER)))
    n_strips = min(max(threads, int(nanoseconds / _LONGEST_STRIP)), count)
    if n_strips <= 1:
        return [work(0, count)]
    waiting, made = deque(range(n_strips)), {}

    def take_strips() -> None:
        while True:
            try:
                strip = waiting.popleft()
            except IndexError:
                return
            made[strip] = work(count * strip // n_strips, count * (strip + 1) // n_strips)

    helping = [pool.submit(take_strips) for _ in range(threads - 1)] if pool else []
    try:
        take_strips()
    finally:
        waiting.clear()
        for helper in helping:
            if not helper.cancel():  # on a busy machine, it may not have begun
                helper.result()
    return [made[strip] for strip in range(n_strips)]
