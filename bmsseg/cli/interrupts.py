"""Ctrl-C that is obeyed at once.

Python raises `KeyboardInterrupt` only when compiled code returns, and the compiler's callbacks can
swallow it. So a thread hears of the signal too, and ends the process if it has not unwound in time.
"""

import signal
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread
from typing import Any, NoReturn

from bmsseg.base.signals import STOP_SIGNALS

_SECONDS_TO_UNWIND = 0.5
_UNDO_BAR = "\r\x1b[2K\x1b[?25h"  # clear the line, and show the cursor

interrupted = Event()


@contextmanager
def stopping_promptly() -> Iterator[None]:
    """On such a signal, clean up and exit with 128 plus its number. Once in a process."""
    heard: list[int] = []

    def interrupt(number: int, _: Any) -> None:
        heard.append(number)
        if not interrupted.is_set():  # a second one must not break into the cleaning up
            interrupted.set()
            sys.unraisablehook = lambda _: None
            raise KeyboardInterrupt

    # A shell has `command &` ignore Ctrl-C.
    heeded = [number for number in STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    try:
        for number in heeded:
            signal.signal(number, interrupt)
        listener, bell = socket.socketpair()
        bell.setblocking(False)
        signal.set_wakeup_fd(bell.detach())
        Thread(target=_watch, args=[listener], daemon=True).start()
        yield
    finally:
        if heard:
            _exit(heard[0])
        for number in heeded:  # all is written; from here a handler could only print a traceback
            signal.signal(number, signal.SIG_DFL)


def _watch(listener: socket.socket) -> None:
    while (number := listener.recv(1)[0]) not in STOP_SIGNALS:
        pass
    time.sleep(_SECONDS_TO_UNWIND)
    _exit(number)


def _exit(number: int) -> NoReturn:
    from bmsseg.io.writers.atomic import exit_now

    try:
        fresh_line = _UNDO_BAR if sys.stderr.isatty() else ""
        print(f"{fresh_line}bmsseg: interrupted", file=sys.__stderr__, flush=True)
    finally:
        exit_now(128 + number)
