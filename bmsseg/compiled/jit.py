"""The decorators that compile a function, and the disk cache behind them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so it goes without reference counts (`_nrt`). There is no
# `fastmath`: the order of every sum is the one written, on every CPU.
_njit: Any = partial(numba.njit, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)


@cache
def _source_stamp(folder: Path) -> str:
    """Compiled code may call into its own folder and into this one; an edit there outdates it."""
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _Cache(FunctionCache):
    """Numba's cache, made quick to load and safe for processes that compile at the same time."""

    def _file(self, signature: Any, codegen: Any) -> IndexDataCacheFile:
        # With one index for all signatures, racing writers could swap their entries.
        variant = sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()[:16]
        stamp = _source_stamp(Path(self._py_func.__code__.co_filename).parent)
        return IndexDataCacheFile(self._cache_path, f"{self._impl.filename_base}.{variant}", stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The inherited method first imports the whole compiler, which loading does not need.
        try:
            stored = self._file(sig, target_context.codegen()).load(0)
        except Exception:  # a damaged cache is only a miss
            return None
        return stored and self._impl.rebuild(target_context, stored)

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._impl.check_cachable(data):
            with suppress(OSError):
                self._impl.locator.ensure_cache_path()
                file = self._file(sig, data.codegen)
                file.flush()
                file.save(0, self._impl.reduce(data))


def compiled(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache on disk where a folder is writable."""
    dispatcher = _njit()(function)
    with suppress(RuntimeError):  # raised where no folder is
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile a helper that only compiled code calls."""
    return cast(Function, _njit(forceinline=True, no_cpython_wrapper=True)(function))


@contextmanager
def on_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` each time a function has to be compiled."""

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            notify()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
