"""A message names an option once. Python spells it as a keyword, and the command as a flag."""

from collections.abc import Iterator
from contextlib import contextmanager

_ANY_VALUE = object()
_SHORTER = {"n_regions": "regions", "n_superpixels": "superpixels"}
_as_flags = False  # for the whole process, since any thread may word a message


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
