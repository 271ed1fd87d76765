"""How the package warns, words a message, and asks for an optional dependency.

A message names an option once. Python spells it as a keyword, and the command as a flag.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from sys import _getframe
from types import FrameType, ModuleType

_PACKAGE = str(Path(__file__).parents[1])
_noted: ContextVar[list[str]] = ContextVar("noted")

_ANY_VALUE = object()
_SHORTER = {"n_regions": "regions", "n_superpixels": "superpixels"}
_as_flags = False  # for the whole process, since any thread may word a message


class BmssegWarning(UserWarning):
    """The result is valid, but may not be what was meant.

    Examples
    --------
    >>> import bmsseg, warnings
    >>> with warnings.catch_warnings(action="ignore", category=bmsseg.BmssegWarning):
    ...     seg = bmsseg.segment([[0, 1]], n_regions=5)  # it cannot have so many
    """


class UnreadableError(ValueError):
    """A reader's verdict on a file, worded to follow "cannot read FILE: "."""


def warn(message: str) -> None:
    """Issue a `BmssegWarning` that points at the caller's line, outside this package."""
    frame: FrameType | None = _getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    _noted.get([]).append(message)
    warnings.warn(message, BmssegWarning, stacklevel=level)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Those of this call alone, which are issued all the same."""
    token = _noted.set(noted := list[str]())
    try:
        yield noted
    finally:
        _noted.reset(token)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def first_few(items: Sequence[object], most: int = 12) -> str:
    """A list for a message, ending in "..." if it is cut short."""
    return ", ".join([*map(str, items[:most]), *(["..."] if len(items) > most else [])])


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the '{extra}' extra: run pip install 'bmsseg[{extra}]', or "
            f"pip install '.[{extra}]' in bmsseg's source folder"
        ) from error


def spelled(name: str, value: object = _ANY_VALUE) -> str:
    """`min_size=5` in Python, and `--min-size 5` on the command line."""
    if not _as_flags:
        return name if value is _ANY_VALUE else f"{name}={value!r}"
    if value is _ANY_VALUE or isinstance(value, bool):
        return flag_of(name, negated=not value)
    items = value if isinstance(value, list | tuple) else [value]
    return f"{flag_of(name)} {','.join('none' if item is None else str(item) for item in items)}"


def by_front_end(*, command: str, python: str) -> str:
    """For a remedy that differs in more than its spelling."""
    return command if _as_flags else python


def flag_of(name: str, *, negated: bool = False) -> str:
    return ("--no-" if negated else "--") + _SHORTER.get(name, name).replace("_", "-")


def spells_flags() -> bool:
    return _as_flags


@contextmanager
def spelling(*, flags: bool) -> Iterator[None]:
    global _as_flags
    before, _as_flags = _as_flags, flags
    try:
        yield
    finally:
        _as_flags = before
