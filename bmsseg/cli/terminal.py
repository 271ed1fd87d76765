"""What a command prints: errors, warnings, notices and progress on stderr, then its result."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock, Timer
from typing import Any, NamedTuple

import click

from bmsseg.base.errors import BmssegWarning
from bmsseg.io.messages import printable

_SECONDS_BEFORE_BAR = 1.0  # shorter work neither flickers nor waits for Rich to load
_SECONDS_BETWEEN_LINES = 30.0  # where stderr is a log


def say(message: str) -> None:
    sys.stderr.write(f"bmsseg: {printable(message)}\n")


class Said(NamedTuple):
    """A command's result, which waits until the progress bar is gone."""

    text: str
    failed: bool = False

    def show(self) -> None:
        click.echo(self.text)
        if self.failed:
            raise click.exceptions.Exit(1)


class Reporter:
    """Tells the user how one piece of work is going. Any thread may call it."""

    def __init__(self, activity: str, unit: str | None, quiet: bool) -> None:
        self.warnings: list[str] = []
        self._activity, self._unit, self._quiet = activity, unit, quiet
        self._state: dict[str, Any] = {"completed": 0, "total": None}
        self._bar: Any = None
        self._lock = Lock()
        self._told_of_compiling = False
        self._last_line = time.monotonic()

    def progress(self, done: int, total: int | None) -> None:
        self._state = {"completed": done, "total": total}
        if self._bar:
            self._bar.update(self._bar.task_ids[0], **self._state)
        elif not self._quiet and time.monotonic() > self._last_line + _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            self.say(f"{self._activity}: {done:,}" + (f" of {total:,} done" if total else " steps"))

    def compiling(self) -> None:
        if not (self._quiet or self._told_of_compiling):
            self._told_of_compiling = True
            self.say("compiling for the first time, which takes some seconds")

    def error(self, message: str) -> None:
        self.say(f"error: {message}")

    def warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        text = str(message)
        if text not in self.warnings[-10:]:
            self.warnings.append(text)
            self.say(f"warning: {text}")

    def say(self, message: str) -> None:
        with self._lock:  # while the bar is up, Rich takes stderr and prints above it
            say(message)

    def show_bar(self) -> None:
        from rich import progress
        from rich.console import Console

        count: list[Any] = [progress.MofNCompleteColumn(), self._unit] if self._unit else []
        bar = progress.Progress(
            self._activity,
            progress.BarColumn(),
            *(count or [progress.TaskProgressColumn()]),
            progress.TimeElapsedColumn(),
            "elapsed,",
            progress.TimeRemainingColumn(),
            "left",
            console=Console(stderr=True, markup=False, highlight=False, soft_wrap=True),
            transient=True,
            redirect_stdout=False,
        )
        bar.add_task("", **self._state)
        with self._lock:
            bar.start()
            self._bar = bar

    def hide_bar(self) -> None:
        if self._bar:
            self._bar.stop()


@contextmanager
def reporting(activity: str, *, unit: str | None = None, quiet: bool) -> Iterator[Reporter]:
    """Print each warning as a line, and show a bar once the work turns out to be long."""
    reporter = Reporter(activity, unit, quiet)
    timer = Timer(_SECONDS_BEFORE_BAR, reporter.show_bar)
    if sys.stderr.isatty() and not quiet:
        timer.start()
    try:
        with warnings.catch_warnings(action="always", category=BmssegWarning):
            warnings.showwarning = reporter.warning
            yield reporter
    finally:
        timer.cancel()
        if timer.is_alive():
            timer.join()
        reporter.hide_bar()
