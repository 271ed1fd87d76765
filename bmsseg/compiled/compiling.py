"""Compile with Numba, and make the entry through which Python calls the machine code.

Numba's own entry would need Numba at run time. Ours uses only the stable interfaces of CPython and
of NumPy 2. It checks that the arguments are of the kinds that the function was compiled for, and
unpacks them. The classes to expect come from `loading.py`, since their addresses change.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, reduce
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from bmsseg.compiled import lane_code
from bmsseg.compiled.loading import ENTRY, Variant

# Compiled code allocates nothing, so it goes without reference counts (`_nrt`). There is no
# `fastmath`: the order of every sum is the one written, on every CPU.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_BYTE, _INT, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_OBJECT = _BYTE.as_pointer()
# Offsets in bytes, in an object of any class, in an array, and in its dtype.
_CLASS, _VALUE = object.__basicsize__ - 8, object.__basicsize__
_DATA, _NDIM, _SHAPE, _STRIDES, _BASE, _DTYPE, _FLAGS = range(_VALUE, _VALUE + 56, 8)
_SCALAR_CLASS, _BYTE_ORDER = _VALUE, _VALUE + 10
_C_ORDER, _F_ORDER, _ALIGNED, _WRITEABLE = 0x1, 0x2, 0x100, 0x400
_SWAPPED = ord(">" if sys.byteorder == "little" else "<")
_NOT_IMPLEMENTED, _RUNTIME_ERROR, _FIRST_CLASS = range(3)  # places in what is expected
_RETURNED: dict[type, Any] = {types.Integer: ("L", types.int64), types.Float: ("d", types.float64)}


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


@contextmanager
def _without_passes_over_functions() -> Iterator[None]:
    """Those over the whole module repeat them. The compiler's lock keeps other code out of this."""
    from numba.core.codegen import CPUCodeLibrary

    passes, CPUCodeLibrary._optimize_functions = CPUCodeLibrary._optimize_functions, lambda *_: None  # type: ignore[method-assign]
    try:
        yield
    finally:
        CPUCodeLibrary._optimize_functions = passes  # type: ignore[method-assign]


def machine_code(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
    """An object file that needs nothing of Numba. It takes Numba's internals."""
    from numba.core import compiler

    kinds, context = numba.typeof(arguments), cpu_target.target_context
    flags: Any = compiler.Flags()
    options = OPTIONS | {"nopython": True, "no_cpython_wrapper": True}
    cpu_target.options.parse_as_flags(flags, options)
    flags.no_compile = True  # until the entry is added
    with _compiler(), _without_passes_over_functions():
        library = context.codegen().create_library(function.__name__)
        library.enable_object_caching()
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


def entry_module(result: Any, kinds: Any, arguments: tuple[Any, ...]) -> ir.Module:
    """`result` is what Numba made of the function, for arguments of these `kinds`."""
    context = result.target_context
    module = context.create_module(ENTRY)
    entry = _Entry(context, _plain_function(module, ENTRY))
    values = entry.items(entry.builder.function.args[1], kinds, arguments)
    entry.run(result, values)
    return module


def _plain_function(module: ir.Module, name: str, *more: ir.Type) -> ir.Function:
    """Of what is expected, and of what is given. It is long and quick, and not worth optimising."""
    function = ir.Function(module, ir.FunctionType(_OBJECT, [_OBJECT, _OBJECT, *more]), name)
    for attribute in ("noinline", "optnone"):
        function.attributes.add(attribute)
    return function


class _Entry:
    def __init__(self, context: Any, function: ir.Function, refusal: Any = None) -> None:
        self._context, self._n_checked = context, 0
        self.builder = ir.IRBuilder(function.append_basic_block())
        self._refusal = function.append_basic_block()
        with self.builder.goto_block(self._refusal):
            self.builder.ret(refusal or self._new_object("O", self._expected(_NOT_IMPLEMENTED)))

    def run(self, result: Any, values: list[Any]) -> None:
        """Call the function without the GIL, and give Python the numbers that it returns."""
        context, builder, signature = self._context, self.builder, result.signature
        with builder.if_then(cgutils.is_not_null(builder, self._python("PyErr_Occurred"))):
            builder.ret(_OBJECT(None))  # an integer was too large
        function = context.declare_function(builder.module, result.fndesc)
        thread = self._python("PyEval_SaveThread")
        status, value = context.call_conv.call_function(
            builder, function, signature.return_type, signature.args, values, attrs=["noinline"]
        )
        self._python("PyEval_RestoreThread", thread, returns=ir.VoidType())
        with builder.if_then(status.is_error):
            message = self._text(f"{result.fndesc.qualname} failed in compiled code")
            error = self._expected(_RUNTIME_ERROR)
            self._python("PyErr_SetString", error, message, returns=ir.VoidType())
            builder.ret(_OBJECT(None))
        kind = signature.return_type
        if isinstance(kind, types.BaseTuple):
            members = cgutils.unpack_tuple(builder, value)
            parts = list(zip(members, signature.return_type, strict=True))
        else:
            parts = [] if kind == types.none else [(value, kind)]
        widened = [_RETURNED[type(types.unliteral(own))] for _, own in parts]
        numbers = [context.cast(builder, *p, to) for p, (_, to) in zip(parts, widened, strict=True)]
        builder.ret(self._new_object("".join(form for form, _ in widened), *numbers))

    def items(self, given: Any, kinds: Any, examples: tuple[Any, ...]) -> list[Any]:
        self._require_class(self._field(given, _CLASS))
        self._require("==", self._python("PyTuple_Size", given, returns=_WORD), len(kinds))
        return [
            self._unpacked(self._python("PyTuple_GetItem", given, _WORD(place)), *item)
            for place, item in enumerate(zip(kinds, examples, strict=True))
        ]

    def _unpacked(self, given: Any, kind: Any, example: Any) -> Any:
        context, builder = self._context, self.builder
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, self.items(given, kind, example))
        if isinstance(kind, types.Array):
            return self._array(given, kind)
        self._require_class(self._field(given, _CLASS))
        if example is None:
            return context.get_dummy_value()
        if isinstance(example, int):
            number = self._python("PyLong_AsLongLong", given, returns=_WORD)
            if isinstance(example, bool):
                return builder.icmp_unsigned("!=", number, _WORD(0))
            return context.cast(builder, number, types.int64, kind)
        if not isinstance(kind, types.Number | types.Boolean):
            raise TypeError(f"a compiled function takes arrays, numbers and tuples, not {kind}")
        model = context.data_model_manager[kind]
        return model.from_data(builder, self._field(given, _VALUE, model.get_data_type()))

    def _array(self, given: Any, kind: Any) -> Any:
        context, builder, expected = self._context, self.builder, self.builder.function.args[0]
        telling = _C_ORDER | _F_ORDER * (kind.layout != "C") | _ALIGNED | _WRITEABLE
        wanted = {"C": _C_ORDER, "F": _F_ORDER, "A": 0}[kind.layout] | _WRITEABLE * kind.mutable
        numbers = (
            _WORD(_FIRST_CLASS + self._n_checked),
            *map(_INT, (kind.ndim, telling, wanted | _ALIGNED)),
        )
        self._n_checked += 2
        self._require(
            "!=", builder.call(self._array_check, [expected, given, *numbers]), _OBJECT(None)
        )
        shape, strides = (
            self._field(given, at, ir.ArrayType(_WORD, kind.ndim).as_pointer())
            for at in (_SHAPE, _STRIDES)
        )
        model, shape = context.data_model_manager[kind], builder.load(shape)
        fields = {
            "nitems": reduce(builder.mul, cgutils.unpack_tuple(builder, shape), _WORD(1)),
            "itemsize": _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype))),
            "data": self._field(given, _DATA, context.get_data_type(kind.dtype).as_pointer()),
            "shape": shape,
            "strides": builder.load(strides),
        }
        array = model.get_value_type()(None)
        for name, value in fields.items():
            array = builder.insert_value(array, value, model.get_field_position(name))
        return array

    @cached_property
    def _array_check(self) -> ir.Function:
        """One function serves all arrays, as the length of the code sets the time to compile."""
        function = _plain_function(self.builder.module, "is_array", _WORD, _INT, _INT, _INT)
        function.linkage, (_, given, place, ndim, telling, wanted) = "internal", function.args
        check = _Entry(self._context, function, refusal=_OBJECT(None))
        builder = check.builder
        check._require("==", check._field(given, _CLASS), check._expected(place))
        dtype = check._field(given, _DTYPE)
        check._require(
            "==", check._field(dtype, _SCALAR_CLASS), check._expected(builder.add(place, _WORD(1)))
        )
        check._require("!=", check._field(dtype, _BYTE_ORDER, _BYTE), _SWAPPED)
        check._require("==", check._field(given, _NDIM, _INT), ndim)
        check._require("==", builder.and_(check._field(given, _FLAGS, _INT), telling), wanted)
        builder.ret(given)
        return function

    def _require_class(self, found: Any) -> None:
        self._require("==", found, self._expected(_FIRST_CLASS + self._n_checked))
        self._n_checked += 1

    def _require(self, comparison: str, found: Any, wanted: Any) -> None:
        wanted = found.type(wanted) if isinstance(wanted, int) else wanted
        holds = self.builder.icmp_unsigned(comparison, found, wanted)
        onward = self.builder.append_basic_block()
        self.builder.cbranch(holds, onward, self._refusal)
        self.builder.position_at_end(onward)

    def _field(self, address: Any, offset: int, kind: ir.Type = _OBJECT) -> Any:
        place = self.builder.gep(address, [_WORD(offset)])
        return self.builder.load(self.builder.bitcast(place, kind.as_pointer()))

    def _expected(self, place: Any) -> Any:
        place = _WORD(place) if isinstance(place, int) else place
        return self._python("PyTuple_GetItem", self.builder.function.args[0], place)

    def _text(self, text: str) -> Any:
        return self._context.insert_const_string(self.builder.module, text)

    def _new_object(self, form: str, *parts: Any) -> Any:
        shape = ir.FunctionType(_OBJECT, [_OBJECT], var_arg=True)
        function = cgutils.get_or_insert_function(self.builder.module, shape, "Py_BuildValue")
        return self.builder.call(function, [self._text(form), *parts])

    def _python(self, name: str, *arguments: Any, returns: ir.Type = _OBJECT) -> Any:
        shape = ir.FunctionType(returns, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, shape, name)
        return self.builder.call(function, arguments)
