"""Outputs that appear together and whole, or not at all."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from threading import Lock
from typing import NoReturn

from bmsseg.base.errors import spelled
from bmsseg.io.messages import StrPath, named_os_error, printable
from bmsseg.io.writers import temporaries

_renaming = Lock()


@contextmanager
def atomic_outputs(
    making_way: Callable[[Mapping[Path, Path]], AbstractContextManager[object]] = nullcontext,
) -> Iterator[Callable[[StrPath], Path]]:
    """Yield `stage`, which takes a final path and returns the temporary one to write instead.

    Missing folders are made. When the block ends, all files take their final names; if it fails
    or is interrupted, they are removed. Stage each file just before writing it: an error that
    names no file, such as a full disk, is reported against the last one staged.

    By itself it replaces whatever is there. A user's outputs go through `replacing.py`, whose
    `making_way` gets the final paths by the temporary ones, and surrounds the renaming.
    """
    finals: dict[Path, Path] = {}  # by temporary path

    def stage(name: StrPath) -> Path:
        final = Path(name)
        with writing(final):
            _prepare(final)
            temporary = temporaries.create(final)
        finals[temporary] = final
        return temporary

    try:
        yield stage
        check_not_in_use(finals.values())
        with making_way(finals), _renaming:
            _replace_all(finals)
    except OSError as error:
        staged = [
            final
            for temporary, final in finals.items()
            if not error.filename or Path(str(error.filename)).name == temporary.name
        ]
        if not staged or error.strerror is None:  # about another file, or worded already
            raise
        raise named_os_error(error, "write", staged[-1]) from error
    finally:
        for temporary in finals:
            temporaries.discard(temporary)


@contextmanager
def writing(final: Path) -> Iterator[None]:
    """Report a failure against the name that the user knows."""
    try:
        yield
    except OSError as error:
        raise named_os_error(error, "write", final) from error


def exit_now(status: int) -> NoReturn:
    """End the process from any thread, whatever the others are doing, and leave no partial file."""
    with _renaming:
        temporaries.discard_all()
        os._exit(status)


def check_writable(folder: Path) -> None:
    """Fail before the work, not after it, if `folder` could not be made or written to."""
    existing = next(filter(os.path.lexists, (folder, *folder.absolute().parents)), None)
    if existing is None:
        raise FileNotFoundError(
            f"cannot write to {printable(folder)}: there is no drive or share "
            f"{printable(folder.absolute().anchor)}; connect it, or choose another "
            + spelled("output")
        )
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        cause = errno.EACCES if existing.is_dir() else errno.ENOTDIR
        raise named_os_error(OSError(cause, os.strerror(cause)), "write to", folder)


def check_not_in_use(finals: Iterable[Path]) -> None:
    """Windows replaces no file that another program has open. Renaming one to itself tells."""
    for final in finals if os.name == "nt" else ():
        try:
            with suppress(FileNotFoundError):
                final.rename(final)
        except PermissionError:
            raise PermissionError(
                f"cannot write {printable(final)}: it is open in another program; close it there, "
                "and run again"
            ) from None


def check_replaceable(final: Path, kind: str, *suffixes: str) -> None:
    """For a file that the user names: a slip must not replace one of another kind."""
    if final.is_dir() or (final.exists() and final.suffix.lower() not in suffixes):
        raise ValueError(
            f"{printable(final)} is not a {kind}: give {spelled('output')} a name in {suffixes[0]}"
        )
    check_writable(final.parent)


def among(paths: Iterable[Path], files: Iterable[Path]) -> list[Path]:
    """Those of `paths` that are one of `files`, under whatever name. It asks about each once."""
    existing = {path: identity for path in paths if (identity := _identity(path))}
    identities = set(map(_identity, files)) if existing else set()
    return [path for path, identity in existing.items() if identity in identities]


def _identity(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_dev, status.st_ino
    return None


def check_not_inputs(finals: Iterable[Path], inputs: Iterable[Path]) -> None:
    for final in among(finals, inputs):
        raise ValueError(
            f"{printable(final)} is an input, and would be overwritten: choose another output"
        )


def _replace_all(finals: dict[Path, Path]) -> None:
    """If one cannot be replaced, as when a viewer has it open, put the earlier ones back."""
    with ExitStack() as afterwards, ExitStack() as undo:
        for temporary, final in finals.items():
            with writing(final):
                if not os.path.lexists(final):
                    undo.callback(final.unlink, missing_ok=True)
                elif len(finals) > 1:
                    earlier = temporaries.reserve(final)
                    afterwards.callback(temporaries.discard, earlier)
                    undo.callback(_put_back, earlier, final)
                    _keep(final, earlier)
                if os.name == "nt":  # which renames no open file
                    temporaries.release(temporary)
                temporary.replace(final)
        undo.pop_all()


def _keep(final: Path, earlier: Path) -> None:
    """Under a second name if possible, so that not even a kill leaves the first one empty."""
    try:
        os.link(final, earlier, follow_symlinks=False)
    except (OSError, NotImplementedError):
        final.replace(earlier)


def _put_back(earlier: Path, final: Path) -> None:
    with suppress(OSError):  # as for the one that could not be replaced
        earlier.replace(final)


def _prepare(final: Path) -> None:
    """Fail now, not between two renames, if `final` cannot be a file's name."""
    with suppress(FileExistsError):  # a file in the folder's place: the next line says so better
        final.parent.mkdir(parents=True, exist_ok=True)
    with suppress(FileNotFoundError):
        final.lstat()
    if final.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
