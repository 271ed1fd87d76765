"""The versions of Numba that are tested, and what the user is told of any other."""

import re
from collections.abc import Callable
from importlib import import_module
from typing import Any

from bmsseg.base.errors import warn
from bmsseg.compiled.cache import CacheFile, losses
from bmsseg.compiled.loading import Variant, load

TESTED = {"numba": ("0.61", "0.69"), "llvmlite": ("0.44", "0.51")}  # as in pyproject.toml
_REMEDY = "run pip install " + " ".join(f'"{name}>={a},<{b}"' for name, (a, b) in TESTED.items())
_said: dict[str, object] = {}


def compile_variant(
    function: Callable[..., Any], arguments: tuple[Any, ...], file: CacheFile
) -> Variant:
    """Compile and cache it. Where Numba's internals differ, its public interface may still do."""
    try:
        from bmsseg.compiled import compiling
    except Exception as error:
        raise ImportError(f"bmsseg cannot use this Numba ({error}): {_REMEDY}") from error
    try:
        variant = load(code := compiling.machine_code(function, arguments), arguments)
    except Exception:
        try:
            variant = compiling.in_numba(function, arguments)  # a fault of ours is raised again
        except Exception as error:
            if untested := _untested():
                raise ImportError(f"bmsseg does not work with {untested}: {_REMEDY}") from error
            raise
        which = _untested() or "this Numba"
        losses.append(f"bmsseg has to compile again in every run with {which}: {_REMEDY}")
        _warn_once(losses[-1])
        return variant
    warn_if_untested()
    file.write(code)
    return variant


def warn_if_untested() -> None:
    if untested := _untested():
        _warn_once(f"bmsseg has not been tested with {untested}: {_REMEDY}")


def _untested() -> str:
    versions = {name: import_module(name).__version__ for name in TESTED}
    return " and ".join(
        f"{name} {versions[name]}"
        for name, (least, beyond) in TESTED.items()
        if not _numbers(least) <= _numbers(versions[name]) < _numbers(beyond)
    )


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:2]]


def _warn_once(message: str) -> None:
    if _said.setdefault(message, claim := object()) is claim:  # threads may compile at once
        warn(message)
