"""Hidden files beside the outputs, and telling those in use from those that a killed run left."""

import os
import re
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO
from zlib import crc32

# The first part stands for the machine. The final name is left out, as it may be too long.
_NAME = re.compile(r"\.bmsseg-([0-9a-f]{1,9})-[0-9a-f]{12}\.tmp")
_ABANDONED_AFTER = 7 * 24 * 3600  # seconds without a change
_ours: dict[Path, BinaryIO | None] = {}


def reserve(beside: Path) -> Path:
    """A name that nothing has yet, and that `discard_all` will remove."""
    temporary = beside.with_name(f".bmsseg-{_machine()}-{os.urandom(6).hex()}.tmp")
    _ours[temporary] = None
    return temporary


def create(beside: Path) -> Path:
    """An empty file, locked for as long as this process lives or until `release`."""
    temporary = reserve(beside)
    _ours[temporary] = file = temporary.open("xb")
    with suppress(OSError):  # where locks fail, sweeping does too
        lock(file)
    return temporary


def adopt(path: Path, file: BinaryIO) -> None:
    """Have `discard_all` remove this open file too."""
    _ours[path] = file


def release(temporary: Path) -> None:
    if file := _ours.get(temporary):
        file.close()


def discard(temporary: Path) -> None:
    """Its lock holds until it is gone, except on Windows, which removes no open file."""
    file = _ours.get(temporary)
    if os.name == "nt":
        release(temporary)
    with suppress(OSError):
        temporary.unlink()
    if _ours.get(temporary) is file:  # another thread may have taken a folder's lock by now
        _ours.pop(temporary, None)
    if file:
        file.close()


def discard_all() -> None:
    while _ours:
        discard(next(iter(_ours.copy())))


def sweep_temporaries(folder: Path) -> None:
    """Remove what killed runs left directly in `folder`. Call it before writing there.

    A lock holds between containers, but perhaps not between machines, whose files have to age.
    """
    with suppress(OSError):
        for path in folder.iterdir():
            if match := _NAME.fullmatch(path.name):
                with suppress(OSError):
                    idle = time.time() - path.stat().st_mtime
                    if match[1] == _machine() or idle > _ABANDONED_AFTER:
                        with path.open("r+b") as file:
                            lock(file)
                        path.unlink()


def lock(file: BinaryIO) -> None:
    """Raise `OSError` if another holds it. On Windows, being open is what protects a file."""
    with suppress(ImportError):
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@cache
def _machine() -> str:
    try:
        identity = Path("/proc/sys/kernel/random/boot_id").read_bytes()
    except OSError:
        from platform import node

        identity = node().encode()
    return f"{crc32(identity):08x}"
