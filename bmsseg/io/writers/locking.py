"""One writer in a folder at a time. The system lifts the lock of a process that was killed."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from bmsseg.base.errors import warn
from bmsseg.io.messages import printable
from bmsseg.io.writers.atomic import writing
from bmsseg.io.writers.temporaries import adopt, discard, lock

_LOCK = ".bmsseg.lock"
_SECONDS_BETWEEN_TRIES, _SILENT_TRIES = 0.01, 200


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and wait for its lock."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tries = count()
        while (file := _take(folder / _LOCK)) is None:
            if next(tries) == _SILENT_TRIES:
                warn(f"another run is writing to {printable(folder)}, so this one waits for it")
            time.sleep(_SECONDS_BETWEEN_TRIES)
    try:
        adopt(folder / _LOCK, file)  # a run that is slow to stop is ended without unwinding
        yield
    finally:
        discard(folder / _LOCK)


def _take(path: Path) -> BinaryIO | None:
    """The open file, or None if another process has it."""
    file = path.open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            lock(file)
        if os.path.samestat(os.fstat(file.fileno()), path.stat()):  # its last holder removes it
            return file
    except (BlockingIOError, PermissionError, FileNotFoundError):
        pass
    except OSError:  # some network drives have no locks
        return file
    file.close()
    return None
