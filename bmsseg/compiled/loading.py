"""Make machine code callable. This needs LLVM's loader, and not Numba."""

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding as llvm

# It takes the tuple of arguments, and gives NotImplemented if it was compiled for other kinds.
Variant = Callable[[tuple[Any, ...]], Any]

ENTRY = "bmsseg_entry"
_owners: list[Any] = []  # of the code, and of what tells Python how to call it


class _MethodDefinition(ctypes.Structure):
    """CPython's PyMethodDef. A call through it is several times as quick as one through ctypes."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_ONE_ARGUMENT = 0x8  # METH_O
_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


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
    entry = _MethodDefinition(ENTRY.encode(), engine.get_function_address(ENTRY), _ONE_ARGUMENT)
    _owners.append((engine, entry))
    expected = (NotImplemented, RuntimeError, *_classes(arguments))
    return _new_function(ctypes.addressof(entry), expected, None)


def _classes(value: Any) -> Iterator[type]:
    """In the order in which the entry of `compiling.py` checks them."""
    yield type(value)
    if isinstance(value, np.ndarray):
        yield value.dtype.type
    elif isinstance(value, tuple):
        for item in value:
            yield from _classes(item)
