"""Make machine code callable. This needs LLVM's loader, and not Numba."""

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding as llvm

# It takes the tuple of arguments, and gives NotImplemented if it was compiled for other kinds.
Variant = Callable[[tuple[Any, ...]], Any]

ENTRY = "bmsseg_entry"
_PROTOTYPE = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object, ctypes.py_object)
_engines: list[Any] = []  # they own the code


class _Processor(NamedTuple):
    system: str
    name: str
    features: str


def _processor() -> _Processor:
    """The one that Numba compiles for."""
    name, features = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name()), ""
    if name.lower() != "generic":
        with suppress(RuntimeError):
            features = llvm.get_host_cpu_features().flatten()
    return _Processor(
        llvm.get_process_triple(), name, os.environ.get("NUMBA_CPU_FEATURES", features)
    )


PROCESSOR = _processor()


def load(code: bytes, arguments: tuple[Any, ...]) -> Variant:
    """`code` is an object file, which was compiled for arguments of these kinds."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(PROCESSOR.system).create_target_machine(jit=True)
    # An engine for each, since files from different processes may use one name for two things.
    engine = llvm.create_mcjit_compiler(empty := llvm.parse_assembly(""), machine)
    engine.remove_module(empty)  # to compile even that would take longer than all else here
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    expected = (NotImplemented, RuntimeError, *_classes(arguments))
    return partial(_PROTOTYPE(engine.get_function_address(ENTRY)), expected)


def _classes(value: Any) -> Iterator[type]:
    """In the order in which the entry of `compiling.py` checks them."""
    yield type(value)
    if isinstance(value, np.ndarray):
        yield value.dtype.type
    elif isinstance(value, tuple):
        for item in value:
            yield from _classes(item)
