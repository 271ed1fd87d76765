"""Python calls compiled code through an entry of our own, which must never misread an argument."""

from typing import NamedTuple

import numpy as np
import pytest

from bmsseg.compiled import compiling
from bmsseg.compiled.jit import compiled

GRID = np.arange(24).reshape(4, 6)


class Pair(NamedTuple):
    first: object
    second: object


class Swapped(NamedTuple):
    second: object
    first: object


@compiled
def weighted_sum(values, scale):
    total = 0.0
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            total += values[row, column] * (1 + row + 7 * column)
    return total if scale is None else total * scale


@compiled
def first_and_length(pair):
    return pair.first, len(pair.second)


def read_only(array):
    array.flags.writeable = False
    return array


def test_each_kind_of_argument_is_read_as_python_reads_it():
    """Every variant is tried on the arguments of all the others."""
    arrays = [GRID, np.asfortranarray(GRID), GRID[::-1, ::2], read_only(GRID.copy()), GRID[:0]]
    arrays += [GRID.astype(dtype) for dtype in (np.uint8, np.float32, np.float64)]
    scales = [None, -3, 0.5, True, False, np.float32(1.5), np.uint8(200)]
    calls = [(array, None) for array in arrays] + [(GRID, scale) for scale in scales]
    for values, scale in calls * 2:
        expected = weighted_sum.function(values.astype(float), scale)
        assert weighted_sum(values, scale) == expected


def test_tuples_are_told_apart_by_their_class_and_length():
    for pair in [Pair(1, (0, 0)), Pair(2, (0, 0, 0)), Swapped((0, 0), 3), Pair(0.5, (0, 0))] * 2:
        found = first_and_length(pair)
        assert found == (pair.first, len(pair.second)) and type(found[0]) is type(pair.first)


@pytest.mark.parametrize(
    "arguments", [(GRID.astype(GRID.dtype.newbyteorder()), None), (GRID, 2**70), (GRID, "2")]
)
def test_what_cannot_be_read_is_refused(arguments):
    weighted_sum(GRID, None), weighted_sum(GRID, 1)
    with pytest.raises(Exception, match=r"(?i)unsupported|too (big|large)|no implementation"):
        weighted_sum(*arguments)


def test_code_that_needs_numba_at_run_time_is_never_stored():
    def length(values):
        print(len(values))

    with pytest.raises(RuntimeError, match="works only in this process"):
        compiling.machine_code(length, (GRID,))
