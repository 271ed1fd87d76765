"""Compile with Numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from bmsseg.compiled import lane_code
from bmsseg.compiled.loading import Variant

# Compiled code allocates nothing, so it goes without reference counts (`_nrt`). There is no
# `fastmath`: the order of every sum is the one written, on every CPU.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@contextmanager
def _compiler() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for the user's own functions. Ours cannot run as plain Python."""
    config: Any = numba.config
    with global_compiler_lock:
        config.reload_config()
        disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
        try:
            yield
        finally:
            config.DISABLE_JIT = disabled


def machine_code(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
    """An object file that needs nothing of Numba. Only this and `entry.py` use its internals."""
    from numba.core import compiler

    from bmsseg.compiled.entry import entry_module

    kinds, context = numba.typeof(arguments), cpu_target.target_context
    flags: Any = compiler.Flags()
    options = OPTIONS | {"nopython": True, "no_cpython_wrapper": True}
    cpu_target.options.parse_as_flags(flags, options)
    flags.no_compile = True  # until the entry is added
    with _compiler():
        library = context.codegen().create_library(function.__name__)
        library.enable_object_caching()
        library._optimize_functions = lambda _: None  # the passes over the whole module repeat it
        result = compiler.compile_extra(
            cpu_target.typing_context, context, function, tuple(kinds), None, flags, {}, library
        )
        library.add_ir_module(entry_module(result, kinds, arguments))
        library.finalize()
        module = library._final_module
        needed = [v.name for v in (*module.functions, *module.global_variables) if v.is_declaration]
        if library.has_dynamic_globals or any(n.startswith(("numba", "NRT")) for n in needed):
            raise RuntimeError(f"{function.__name__} works only in this process: it needs {needed}")
        return bytes(library._get_compiled_object())


def in_numba(function: Callable[..., Any], example: tuple[Any, ...]) -> Variant:
    """For any arguments, by Numba's public interface, and not cached."""
    with _compiler():
        dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
        dispatcher.compile(tuple(numba.typeof(example)))
    return lambda arguments: dispatcher(*arguments)


def type_of_inlined(function: Callable[..., Any]) -> Any:
    options: dict[str, Any] = OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    resolve = dispatcher.get_call_template
    # Or a count that starts at 0 would compile its callee twice: for that 0, and for any integer.
    dispatcher.get_call_template = lambda given, named: resolve(
        tuple(map(numba.types.unliteral, given)), named
    )
    return _type_of(dispatcher)


def type_of_primitive(name: str) -> Any:
    return _type_of(getattr(lane_code, name))


@cache  # which also keeps the value alive: its type refers to it only weakly
def _type_of(value: Any) -> Any:
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(value)
