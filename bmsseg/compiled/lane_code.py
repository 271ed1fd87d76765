"""The LLVM code of the vectors that `lanes.py` declares. It is imported only to compile."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from bmsseg.compiled.lanes import VECTOR_BYTES


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"{count}x{dtype}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _lanes_of(array: Any) -> Lanes:
    return Lanes(array.dtype, 8 * VECTOR_BYTES // array.dtype.bitwidth)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    indices = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, indices)


def _widen(context: Any, builder: Any, value: Any, kind: types.Type, lanes: Lanes) -> Any:
    """Repeat a scalar in every lane, in the lanes' own precision."""
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    scalar = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * lanes.count)


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    lanes = _vector_among(*kinds)
    return [_widen(context, builder, *pair, lanes) for pair in zip(values, kinds, strict=True)]


def _vector_among(*kinds: types.Type) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Lanes)), None)


def _define_operator(operation: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    @type_callable(operation)
    def _(_context: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            lanes = _vector_among(left, right)
            return Lanes(types.boolean, lanes.count) if lanes and compares else lanes

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature.args, values))

    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(operation, *kinds)(lower)


def _add(builder: Any, left: Any, right: Any) -> Any:
    """The one operation on both floats and integers; `!=` takes integers, and the rest floats."""
    whole = isinstance(left.type.element, ir.IntType)
    return builder.add(left, right) if whole else builder.fadd(left, right)


_define_operator(operator.add, _add)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)
_define_operator(operator.ne, lambda builder, a, b: builder.icmp_unsigned("!=", a, b), True)
_define_operator(operator.le, lambda builder, a, b: builder.fcmp_ordered("<=", a, b), True)
_define_operator(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), True)


def _call_llvm(name: str) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, operands = signature.return_type, _operands(context, builder, signature.args, values)
        shape = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
        full_name = f"llvm.{name}.v{lanes.count}f{lanes.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(builder.module, shape, full_name)
        return builder.call(function, operands)

    return lower


def _address(context: Any, builder: Any, signature: Any, values: Any, lanes: Lanes) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    if isinstance(index_type, types.Tuple | types.UniTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True))
    else:
        parts = [(values[1], index_type)]
    indices = [context.cast(builder, *part, types.intp) for part in parts]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(pointer, context.get_value_type(lanes).as_pointer())


@intrinsic
def lane_count(_typing: Any, array: Any) -> Any:
    count = _lanes_of(array).count
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


def _lower_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values, signature.return_type)
    return builder.load(address, align=1)


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    return _lanes_of(array)(array, index), _lower_load


@intrinsic
def load_eight(_typing: Any, array: Any, index: Any) -> Any:
    return Lanes(array.dtype, 8)(array, index), _lower_load


@intrinsic
def eight_zeros(_typing: Any) -> Any:
    lanes = Lanes(types.float32, 8)
    return lanes(), lambda context, *_: context.get_constant_null(lanes)


@intrinsic
def store(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    lanes = _vector_among(vector) or _lanes_of(array)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        filled = _widen(context, builder, values[2], signature.args[2], lanes)
        builder.store(filled, _address(context, builder, signature, values, lanes), align=1)
        return context.get_dummy_value()

    return types.none(array, index, vector), lower


@intrinsic
def filled(_typing: Any, array: Any, value: Any) -> Any:
    lanes = _lanes_of(array)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widen(context, builder, values[1], signature.args[1], lanes)

    return lanes(array, value), lower


@intrinsic
def registers(_typing: Any, array: Any, rows: Any) -> Any:
    lanes = _lanes_of(array)
    result = types.Array(array.dtype, 2, "C")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count = context.cast(builder, values[1], signature.args[1], types.intp)
        memory = builder.alloca(context.get_value_type(lanes), count)
        buffer, size = context.make_array(result)(context, builder), array.dtype.bitwidth // 8
        populate_array(
            buffer,
            data=builder.bitcast(memory, buffer.data.type),
            shape=[count, count.type(lanes.count)],
            strides=[count.type(VECTOR_BYTES), count.type(size)],
            itemsize=size,
            meminfo=None,
        )
        return buffer._getvalue()

    return result(array, rows), lower


@intrinsic
def multiply_add(_typing: Any, left: Any, right: Any, addend: Any) -> Any:
    return _vector_among(left, right, addend)(left, right, addend), _call_llvm("fmuladd")


@intrinsic
def sqrt(_typing: Any, vector: Any) -> Any:
    return vector(vector), _call_llvm("sqrt")


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = _operands(context, builder, signature.args[1:], values[1:])
        return builder.select(values[0], *choices)

    return _vector_among(chosen, otherwise)(mask, chosen, otherwise), lower


@intrinsic
def bits_of(_typing: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.uint64(mask), lower


@intrinsic
def add_across(_typing: Any, vector: Any) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        total = values[0]
        for half in (4, 2, 1):
            halves = (_shuffle(builder, total, list(range(at, at + half))) for at in (0, half))
            total = builder.fadd(*halves)
        return builder.extract_element(total, ir.IntType(32)(0))

    return (vector.dtype(vector), lower) if vector.count == 8 else None


def _float_bits(vector: Lanes) -> tuple[Any, Any, int]:
    """The integer type of a vector's bits, the bits of 1.0, and how many make a doubling."""
    size = vector.dtype.bitwidth // 8
    one, two = np.array([1, 2], f"f{size}").view(f"i{size}").tolist()
    integers = ir.VectorType(ir.IntType(8 * size), vector.count)
    return integers, ir.Constant(integers, [one] * vector.count), two - one


@intrinsic
def rough_log2(_typing: Any, vector: Any) -> Any:
    integers, one, octave = _float_bits(vector)

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        floats = values[0].type
        steps = builder.sitofp(builder.sub(builder.bitcast(values[0], integers), one), floats)
        return builder.fmul(steps, ir.Constant(floats, [1 / octave] * vector.count))

    return vector(vector), lower


@intrinsic
def rough_exp2(_typing: Any, vector: Any) -> Any:
    integers, one, octave = _float_bits(vector)

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        floats = values[0].type
        steps = builder.fmul(values[0], ir.Constant(floats, [float(octave)] * vector.count))
        return builder.bitcast(builder.add(builder.fptosi(steps, integers), one), floats)

    return vector(vector), lower
