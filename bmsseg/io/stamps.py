"""Whether files are what they were: by what the system says of them, or by their content."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

from isal.isal_zlib import crc32

from bmsseg.io.messages import printable

_PIECE = 2**18  # bytes
_MOST_READ = 2**26  # of an input; a larger one is sampled, as a job may need little of it


def digest(*values: object) -> str:
    return sha256(ascii(values).encode()).hexdigest()[:16]


def checksum(path: Path, most_bytes: int | None = None) -> list[int]:
    """A file's size and CRC-32; of evenly spread pieces if it is longer than `most_bytes`."""
    size, crc = path.stat().st_size, 0
    step = _PIECE * max(-(-size // (most_bytes or size or 1)), 1)
    with path.open("rb", buffering=0) as file:
        for start in range(0, size, step):
            file.seek(start)
            crc = crc32(file.read(_PIECE), crc)
    return [size, crc]


def content_of(files: Sequence[Path]) -> str:
    """A digest that is the same for a copy. What cannot be read counts as missing."""
    sums = []
    for file in files:
        with suppress(OSError):
            if file.is_file():  # reading a pipe would take its data
                sums.append(checksum(file, _MOST_READ // len(files) + 1))
    return digest(sums)


def content_of_arrays(arrays: Iterable[Any]) -> str:
    """The same for an input that is no file."""
    return digest([crc32(each if each.flags.c_contiguous else each.copy()) for each in arrays])


def stamp_of(files: Iterable[Path]) -> str:
    """A digest that needs no reading. While it stays the same, so does the content."""
    return digest([_status(file) for file in files])


class Unchanged:
    """Notes some inputs now, to tell later that a result is not a mixture of two versions."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._before = {file: _status(file)[:-1] for file in files}

    def check(self) -> None:
        for file, before in self._before.items():
            if _status(file)[:-1] != before:
                raise OSError(f"{printable(file)} has changed during the run: run it again")


def _status(file: Path) -> tuple[int, ...]:
    """The last also moves when a file is renamed or unpacked, and when its permissions change."""
    with suppress(OSError):
        status = file.stat()
        return status.st_size, status.st_mtime_ns, status.st_ino, status.st_ctime_ns
    return ()
