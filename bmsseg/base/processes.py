"""Run a function of ours in a fresh Python.

`multiprocessing` would either fork among threads, or run the user's script again.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from threading import Thread
from typing import Any

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SECONDS_BETWEEN_BEATS = 0.04


def start_python(function: Callable[..., None], *arguments: Any) -> subprocess.Popen[bytes]:
    """The arguments must be literals. The process's stdin and stdout are pipes."""
    name, module = function.__name__, function.__module__
    program = f"import sys; sys.path[:] = sys.argv[1:]; from {module} import {name}; "
    return subprocess.Popen(
        [sys.executable, "-c", f"{program}{name}(*{arguments!a})", *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=None if os.environ.get("BMSSEG_DEBUG") else subprocess.DEVNULL,
        env={**os.environ, **_ONE_THREAD},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def end_with_parent(
    beat: Callable[[], Any] = lambda: os.write(1, b"."), leave: Callable[[int], Any] = os._exit
) -> None:
    """`beat` writes to the parent. That fails once it is dead or no longer listens.

    To wait on stdin would be simpler, but on Windows, importing NumPy waits for any pending read.
    """

    def keep_beating() -> None:
        try:
            while True:
                beat()
                time.sleep(_SECONDS_BETWEEN_BEATS)
        finally:
            leave(0)

    Thread(target=keep_beating, daemon=True).start()
