"""Machine code on disk: a file for each variant of a function. Any failure is only a miss.

A *fingerprint* says what the code was made from. It is read from memory, as Numba reads a function:
the files may have changed since they were imported.
"""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import cache
from hashlib import sha256
from pathlib import Path
from threading import get_ident
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numpy as np

from bmsseg._version import __version__
from bmsseg.compiled.loading import PROCESSOR

_OWN_FOLDER = Path(__file__).parent
_DIGEST_BYTES = 32
_NUMBA_SETTINGS = "NUMBA_BOUNDSCHECK", "NUMBA_ENABLE_AVX", "NUMBA_OPT"  # that change the code

losses: list[str] = []  # why code that this process compiled was not kept
_CHANGED = "bmsseg was changed while it ran: run it again"

_PLAIN = {bool, int, float, complex, str, bytes, type(None)}


def _compiler_stamp() -> bytes:
    """Of this folder, whose files that generate code are imported only to compile."""
    try:
        return sha256(b"".join(map(Path.read_bytes, sorted(_OWN_FOLDER.glob("*.py"))))).digest()
    except OSError:  # they are being replaced
        return os.urandom(_DIGEST_BYTES)


_STAMP_AT_IMPORT = _compiler_stamp()


class CacheFile:
    """It holds a digest, and then the code. Damaged or outdated code does not match its digest."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        source = Path(function.__code__.co_filename)
        self._function, self._sources = function, source.parent
        # Without the whole path, since an installation may be moved, or reached through a link.
        key = f"{_platform()}{self._sources.name}{_kind_of(arguments)}"
        variant = sha256(key.encode()).hexdigest()
        self._name = f"{source.stem}.{function.__name__}.{variant[:16]}.code"

    def read(self) -> bytes | None:
        for folder in cache_folders(self._sources):
            with suppress(OSError):
                content = (folder / self._name).read_bytes()
                if content[:_DIGEST_BYTES] == self._digest(code := content[_DIGEST_BYTES:]):
                    return code
        return None

    def write(self, code: bytes) -> None:
        same = _fingerprint(self._function) == _first_fingerprint(self._function)
        if not same or _CHANGED in losses or _compiler_stamp() != _STAMP_AT_IMPORT:
            losses.append(_CHANGED)
            return
        folder = writable_folder(self._sources) or cache_folders(self._sources)[-1]
        temporary = folder / f"{self._name}.{os.getpid()}.{get_ident()}"
        try:
            temporary.write_bytes(self._digest(code) + code)
            temporary.replace(folder / self._name)
        except OSError as error:
            losses.append(
                f"cannot keep compiled code in {folder} ({error.strerror}): set NUMBA_CACHE_DIR "
                "to a folder that you can write to, and that has room"
            )
        finally:
            with suppress(OSError):
                temporary.unlink()

    def _digest(self, code: bytes) -> bytes:
        return sha256(
            _STAMP_AT_IMPORT + _first_fingerprint(self._function).encode() + code
        ).digest()


@cache
def cache_folders(sources: Path = _OWN_FOLDER) -> list[Path]:
    """All are read, so that code that an administrator compiled serves every user."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen).absolute() / "bmsseg"]
    variable, usual = {
        "win32": ("LOCALAPPDATA", "~/AppData/Local"),
        "darwin": ("XDG_CACHE_HOME", "~/Library/Caches"),
    }.get(sys.platform, ("XDG_CACHE_HOME", "~/.cache"))
    with suppress(RuntimeError):  # a user may have no home
        own = Path(os.environ.get(variable) or usual).expanduser() / "bmsseg"
        return [sources / "__pycache__", own]
    return [sources / "__pycache__"]


@cache
def writable_folder(sources: Path = _OWN_FOLDER) -> Path | None:
    from tempfile import TemporaryFile

    for folder in cache_folders(sources):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()
            return folder
    return None


def _kind_of(value: Any) -> str:
    """All that the code depends on."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return f"{value.dtype.str}[{value.ndim}{layout}{flags.writeable:d}{flags.aligned:d}]"
    if isinstance(value, tuple):
        return f"{getattr(value, '_fields', '')}({','.join(map(_kind_of, value))})"
    return value.dtype.str if isinstance(value, np.generic) else type(value).__name__


@cache
def _platform() -> str:
    settings = [os.environ.get(name) for name in _NUMBA_SETTINGS]
    versions = __version__, llvmlite.__version__, np.__version__.partition(".")[0]
    return f"{PROCESSOR}{sys.implementation.cache_tag}{object.__basicsize__}{settings}{versions}"


def _fingerprint(function: Any, of_callee: Any = None) -> str:
    """Of its bytecode, and of the constants and the compiled functions that it names."""
    of_callee, names, digest = of_callee or _fingerprint, _names_in(function.__code__), sha256()

    def described(value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if isinstance(value, (np.ndarray, np.generic)):
            return value.dtype.str, value.shape, value.tobytes()
        if isinstance(value, np.dtype):
            return value.str
        if isinstance(value, Enum):
            return described(value.value)
        if isinstance(value, tuple):
            return getattr(value, "_fields", ()), [described(item) for item in value]
        if isinstance(value, CodeType):
            digest.update(value.co_code)
            return value.co_names, value.co_varnames, described(value.co_consts)
        if isinstance(value, ModuleType):
            return value.__name__, [] if value is np else among(vars(value))
        if isinstance(callee := getattr(value, "function", None), FunctionType):
            return "itself" if callee is function else of_callee(callee)
        return getattr(value, "__name__", type(value).__name__), getattr(value, "_fields", ())

    def among(scope: dict[str, Any]) -> list[Any]:
        return [(name, described(scope[name])) for name in names if name in scope]

    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    own = described((function.__code__, function.__defaults__, enclosed))
    digest.update(repr((own, among(function.__globals__))).encode())
    return digest.hexdigest()


@cache
def _first_fingerprint(function: Any) -> str:
    """Numba keeps a callee as it first compiled it, even if a constant is changed later."""
    return _fingerprint(function, _first_fingerprint)


def _names_in(code: CodeType) -> list[str]:
    inner = [value for value in code.co_consts if isinstance(value, CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]
