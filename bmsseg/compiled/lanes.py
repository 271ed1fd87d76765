"""Explicit vectors for compiled code, with NumPy's arithmetic.

They are as wide as suits the CPU, or else have eight lanes on any. Only the latter are added
across, so no result depends on the CPU.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bmsseg.compiled.loading import PROCESSOR

VECTOR_BYTES = 64 if "+avx512f" in PROCESSOR.features else 32
# Arrays that are read a vector at a time need this many spare elements at their end.
MOST_LANES = 16
# Beyond this many columns, unrolling gains nothing and one compiled variant serves them all.
_MOST_UNROLLED = 16
_MOST_STACK_BYTES = 2**16
EIGHT_STEPS = np.arange(8, dtype=np.float32)

Vector = Any  # in annotations: a value of the compiled type `Lanes`
Columns = tuple[int, ...] | np.ndarray


def columns_of(count: int) -> Columns:
    """Something of this length: compiled, a tuple's length is a constant, so loops unroll."""
    return (0,) * count if count <= _MOST_UNROLLED else np.zeros(count, np.uint8)


def usual_bands(count: int, beside: int = 0) -> Columns:
    """The same for grey and RGB, beside so many other columns. All others share one variant."""
    return columns_of(count) if count - beside in (1, 3) else np.zeros(count, np.uint8)


def heap_buffer(array: np.ndarray, rows: int) -> np.ndarray | None:
    """What stands in for `registers` where so many would overflow a thread's stack."""
    if rows * VECTOR_BYTES <= _MOST_STACK_BYTES:
        return None
    return np.empty((rows, VECTOR_BYTES // array.itemsize), array.dtype)


class _Primitive:
    """Stands for the function of its name in `lane_code.py`."""

    def __init__(self, declaration: Callable[..., Any]) -> None:
        self.__name__ = declaration.__name__

    @property
    def _numba_type_(self) -> Any:
        from bmsseg.compiled.compiling import type_of_primitive

        return type_of_primitive(self.__name__)


_primitive: Callable[[Callable[..., Any]], Any] = _Primitive


@_primitive
def lane_count(array: np.ndarray) -> Any:
    """How many elements of this array fill a vector."""


@_primitive
def load(array: np.ndarray, index: Any) -> Vector:
    """The vector that starts at `array[index]`."""


@_primitive
def load_eight(array: np.ndarray, index: Any) -> Vector:
    """The same, with eight lanes."""


@_primitive
def eight_zeros() -> Vector:
    """In float32."""


@_primitive
def store(array: np.ndarray, index: Any, vector: Vector) -> None:
    """Write a vector, or a scalar in every lane, from `array[index]` on."""


@_primitive
def filled(array: np.ndarray, value: float) -> Vector:
    """A vector of the array's type, with `value` in every lane."""


@_primitive
def registers(array: np.ndarray, rows: int) -> Any:
    """A buffer for `rows` vectors on the stack, which LLVM keeps in registers where it can."""


@_primitive
def multiply_add(left: Vector, right: Vector, addend: Vector) -> Vector:
    """Its last bit depends on the processor, so the base segmentation never uses it."""


@_primitive
def sqrt(vector: Vector) -> Vector:
    """Of each lane."""


@_primitive
def where(mask: Vector, chosen: Vector, otherwise: Vector) -> Vector:
    """As `np.where`."""


@_primitive
def bits_of(mask: Vector) -> Any:
    """Bit k is set where lane k is."""


@_primitive
def add_across(vector: Vector) -> Any:
    """The sum of the eight lanes."""


@_primitive
def rough_log2(vector: Vector) -> Vector:
    """Of positive lanes, within 0.09: a float's bits are nearly its logarithm."""


@_primitive
def rough_exp2(vector: Vector) -> Vector:
    """The inverse of `rough_log2`."""
