"""Outputs that appear together and whole, or not at all."""

import errno
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import NoReturn

from bmsseg.io.messages import StrPath, named_os_error, printable

# Hidden, and holding the writer's process number. It omits the final name, which may be too long.
_TEMPORARY = re.compile(r"\.bmsseg-(\d{1,9})-[0-9a-f]{12}\.tmp")
_unfinished: set[Path] = set()  # this process's temporary files
_renaming = Lock()


@contextmanager
def atomic_outputs() -> Iterator[Callable[[StrPath], Path]]:
    """Yield `stage`, which takes a final path and returns the temporary one to write instead.

    Missing folders are made. When the block ends, all files take their final names; if it fails
    or is interrupted, they are removed. Stage each file just before writing it: an error that
    names no file, such as a full disk, is reported against the last one staged.

        with atomic_outputs() as stage:
            write_csv(stage(folder / "table.csv"), columns)
    """
    finals: dict[str, Path] = {}  # by temporary name
    current: Path | None = None

    def stage(final: StrPath) -> Path:
        nonlocal current
        current = Path(final)
        temporary = current.with_name(f".bmsseg-{os.getpid()}-{os.urandom(6).hex()}.tmp")
        try:
            _prepare(current)
        except OSError as error:
            raise named_os_error(error, "write", current) from error
        finals[temporary.name] = current
        _unfinished.add(temporary)
        return temporary

    try:
        yield stage
        with _renaming:
            _rename_all({final.with_name(name): final for name, final in finals.items()})
    except OSError as error:
        blamed = finals.get(Path(str(error.filename)).name) if error.filename else current
        if blamed is None or error.strerror is None:  # about another file, or worded already
            raise
        raise named_os_error(error, "write", blamed) from error
    finally:
        for name, final in finals.items():
            _discard(final.with_name(name))


def exit_now(status: int) -> NoReturn:
    """End the process from any thread, whatever the others are doing, and leave no partial file."""
    with _renaming:
        while _unfinished:
            _discard(_unfinished.copy().pop())
        os._exit(status)


def check_writable(folder: Path) -> None:
    """Fail before the work, not after it, if `folder` could not be made or written to."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        cause = errno.EACCES if existing.is_dir() else errno.ENOTDIR
        raise named_os_error(OSError(cause, os.strerror(cause)), "write to", folder)


def check_not_an_input(final: Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that would replace one of `inputs`, under whatever name."""
    for source in inputs:
        with suppress(OSError):
            if final.samefile(source):
                raise ValueError(
                    f"{printable(final)} is an input, and would be overwritten: "
                    "choose another output (-o)"
                )


def sweep_temporaries(folder: StrPath) -> None:
    """Remove what killed runs left directly in `folder`. Call it before writing there."""
    with suppress(OSError):
        for path in Path(folder).iterdir():
            match = _TEMPORARY.fullmatch(path.name)
            if match and not _is_another_run(int(match[1])) and not _is_ours(path):
                _discard(path)


def _rename_all(finals: dict[Path, Path]) -> None:
    try:
        for temporary, final in finals.items():
            temporary.replace(final)
    except KeyboardInterrupt:  # too late to go back: old and new outputs must not stay mixed
        _rename_all({temporary: final for temporary, final in finals.items() if temporary.exists()})
        raise


def _is_ours(temporary: Path) -> bool:
    return any(path.name == temporary.name for path in _unfinished.copy())


def _discard(temporary: Path) -> None:
    with suppress(OSError):
        temporary.unlink()
    _unfinished.discard(temporary)


def _prepare(final: Path) -> None:
    """Fail now, not between two renames, if `final` cannot be a file's name."""
    with suppress(FileExistsError):  # a file in the folder's place: the next line says so better
        final.parent.mkdir(parents=True, exist_ok=True)
    with suppress(FileNotFoundError):
        final.lstat()
    if final.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))


def _is_another_run(pid: int) -> bool:
    # In a container every run may get the same number. Windows itself protects open files.
    if pid == os.getpid() or os.name != "posix":
        return False
    with suppress(OSError):  # a killed worker stays listed, as Z, until someone collects it
        return not Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    try:
        os.kill(pid, 0)  # sends nothing: it only asks whether the process exists
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True
