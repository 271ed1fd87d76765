"""How messages and outputs name a file, and one line for whatever goes wrong in a decoder."""

import errno
import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike, fsdecode
from pathlib import Path

from bmsseg.base.errors import BmssegWarning, UnreadableError, warn
from bmsseg.io.read_options import TooManyPixelsError

StrPath = str | PathLike[str]
TRUNCATED = "the file is truncated; copy or export it again"
DISK_FULL = errno.ENOSPC, errno.EDQUOT

# The folders of any absolute path, such as a library puts into its errors.
_ABSOLUTE = r"""(?:[A-Za-z]:|\\)?[\\/](?:[^\\/:'",]*[^\\/:'",\s][\\/])+"""

_current: ContextVar[tuple[str, bool]] = ContextVar("reading")  # its name, and whether it is quiet


def printable(text: StrPath) -> str:
    """Escape line breaks and terminal codes, which a file's name or content may hold."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in fsdecode(text))


def named_os_error(error: OSError, action: str, path: StrPath) -> OSError:
    """The same kind of error, worded as one line about `path`."""
    kind = type(error) if type(error).__module__ == "builtins" else OSError
    named = kind(printable(f"cannot {action} {path}: {error.strerror or error}"))
    named.errno = error.errno
    return named


def one_line(error: Exception) -> str:
    """What to tell the user about any error, in place of a traceback."""
    text = printable(" ".join(str(error).splitlines()))
    if isinstance(error, MemoryError):
        return "there is not enough memory for this image with these options"
    if isinstance(error, ValueError | TypeError | OSError | ImportError):
        return text
    return f"unexpected {type(error).__name__}: {text} (BMSSEG_DEBUG=1 shows where)"


@contextmanager
def reading(path: StrPath, *, quiet: bool = False) -> Iterator[None]:
    """Name `path` in errors and notices, and keep the decoders' logging off the terminal."""
    name = printable(path)
    token = _current.set((name, quiet))
    try:
        yield
    except UnreadableError as error:  # reworded in place, so that it keeps its attributes
        error.args = (f"cannot read {name}: {printable(str(error))}",)
        raise
    except ImportError as error:
        raise ImportError(f"cannot read {name}: {printable(str(error))}") from error
    except MemoryError as error:
        raise TooManyPixelsError(f"cannot read {name}: it does not fit in memory") from error
    except BmssegWarning:  # the caller has turned warnings into errors
        raise
    except Exception as error:  # on damaged data, decoders raise anything
        if isinstance(error, OSError) and error.errno is not None:
            raise named_os_error(error, "read", path) from error
        cause = error.__cause__ or error  # rasterio's own error only points at GDAL's
        detail = printable(" ".join(str(cause).split())) or type(error).__name__
        raise UnreadableError(
            f"cannot read {name}: the file is damaged, truncated or of an unusual kind ({detail})"
        ) from error
    finally:
        _current.reset(token)


@contextmanager
def about(path: StrPath, action: str = "segment") -> Iterator[None]:
    """Name `path` in any error of working on it. A failure to write names its own file."""
    try:
        yield
    except (OSError, UnreadableError):  # the second from a window that is read late
        raise
    except Exception as error:
        raise ValueError(f"cannot {action} {printable(path)}: {one_line(error)}") from error


def notice(message: str) -> None:
    """Warn about the file being read."""
    name, quiet = _current.get(("", False))
    if not quiet:
        warn(printable(f"{name}: {message}" if name else message))


def notice_animation() -> None:
    """Say that the other frames are left out."""
    notice("this is an animation; only its first frame is used")


def _divert(_: logging.LogRecord) -> bool:
    """Hold back records from inside `reading`; the program's own use of a library still logs."""
    return _current.get(None) is None


for _library in ("tifffile", "imagecodecs", "liffile", "pydicom", "nibabel.global"):
    logging.getLogger(_library).addFilter(_divert)


def shown_name(path: StrPath) -> str:
    path = Path(path)
    return path.name if path.name not in ("", "..") else path.resolve().name


def without_folders(message: str, folders: Iterable[Path]) -> str:
    """With each path counted from one of `folders`, or else cut down to its name."""
    known = {f"{each}{os.sep}" for folder in folders for each in (folder, folder.resolve())}
    starts = [re.escape(printable(each)) for each in sorted(known, key=len, reverse=True)]
    return re.sub(rf"""(?<![^\s'"(:=])(?:{"|".join([*starts, _ABSOLUTE])})""", "", message)
