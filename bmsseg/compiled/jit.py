"""The decorators that compile a function."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so it goes without reference counts (`_nrt`). There is no
# `fastmath`: the order of every sum is the one written, on every CPU.
_njit: Any = partial(numba.njit, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)


def compiled(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache on disk where a folder is writable."""
    dispatcher = _njit()(function)
    with suppress(Exception):  # no folder is, or another Numba has other internals
        from bmsseg.compiled.cache import DiskCache

        dispatcher._cache = DiskCache(function)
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
