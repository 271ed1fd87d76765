"""The decorators that compile a function.

Numba takes longer to import than a photograph takes to segment, so it is imported only to compile.
The machine code is then cached, and later runs load it without Numba.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, update_wrapper
from threading import Lock
from typing import Any, TypeVar, cast

from bmsseg.compiled.cache import CacheFile
from bmsseg.compiled.loading import Variant, load

_Function = TypeVar("_Function", bound=Callable[..., Any])

_listeners: list[Callable[[], None]] = []


class _Inlined:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        update_wrapper(cast(Any, self), function)

    @cached_property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it meets a call of the function."""
        from bmsseg.compiled.compiling import type_of_inlined

        return type_of_inlined(self.function)


class _Compiled(_Inlined):
    """It has a *variant* for each combination of types, layouts and tuple lengths that it gets."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._variants: list[Variant] = []
        self._lock = Lock()

    def __call__(self, *arguments: Any) -> Any:
        tried = self._variants
        for variant in tried:
            if (result := variant(arguments)) is not NotImplemented:
                return result
        with self._lock:
            if tried_all := self._variants is tried:
                self._variants = [*tried, variant := self._variant_for(arguments)]
        if not tried_all:  # another thread has just added one
            return self(*arguments)
        if (result := variant(arguments)) is NotImplemented:
            raise TypeError(
                f"{self.function.__name__} takes only native arrays, numbers and tuples"
            )
        return result

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def _variant_for(self, arguments: tuple[Any, ...]) -> Variant:
        file = CacheFile(self.function, arguments)
        if code := file.read():
            return load(code, arguments)
        for notify in _listeners.copy():
            notify()
        from bmsseg.compiled.numba_versions import compile_variant

        collects = gc.isenabled()
        gc.disable()  # Numba makes millions of objects, and to scan them adds a tenth to its time
        try:
            return compile_variant(self.function, arguments, file)
        finally:
            if collects:
                gc.enable()


def compiled(function: _Function) -> _Function:
    """Compile on first call, release the GIL, and cache on disk where a folder is writable."""
    return cast(_Function, _Compiled(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper that only compiled code calls."""
    return cast(_Function, _Inlined(function))


@contextmanager
def on_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` each time a function has to be compiled."""
    _listeners.append(notify)
    try:
        yield
    finally:
        _listeners.remove(notify)
