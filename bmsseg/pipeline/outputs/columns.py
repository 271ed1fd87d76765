"""The user's own columns, as the writers take them: masked arrays of numbers, or of text."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from bmsseg.measure.units import Table
from bmsseg.pipeline.result import Result
from bmsseg.pipeline.selection import in_row_order

# Polygons or their readers give these a meaning of their own.
_RESERVED = "fid", "geom", "frame", "measurements", "objecttype"
_AS_PRINTED = 1e-11  # a table that is read back from its CSV file has twelve digits


def own_columns(given: Any, table: Table, result: Result) -> Table:
    """Without those that only repeat the table's."""
    if not hasattr(given, "items") or getattr(given, "ndim", 2) != 2:
        raise TypeError(f"columns must be a dict or a DataFrame, not {type(given).__name__}")
    if hasattr(given, "set_index") and "label" in given:
        given = given.set_index("label", drop=False)
    columns, taken = {}, {name.casefold() for name in (*table, *_RESERVED)}
    for name, values in given.items():
        if not (isinstance(name, str) and name):
            raise TypeError(f"a column's name must be text, not {name!r}")
        what = f"the column {name!r}"
        column = _as_column(_in_rows(values, result, what), what)
        if name in table and column.dtype != object:
            if np.allclose(
                np.ma.filled(column.astype(float), np.nan), table[name], _AS_PRINTED, 0, True
            ):
                continue
            raise ValueError(
                f"{what} differs from the table's own: put the rows in the table's order, or "
                "leave it out"
            )
        if name.casefold() in taken:
            raise ValueError(f"{what} has a name that is taken, whatever its capitals: rename it")
        taken.add(name.casefold())
        columns[name] = column
    return columns


def _in_rows(values: Any, result: Result, what: str) -> np.ndarray:
    if hasattr(values, "iloc"):
        values = in_row_order(values, result, what)
    # As NumPy would have them, whole numbers with a gap become floats, and lose digits.
    exact = isinstance(values, list | tuple) or not isinstance(
        getattr(values, "dtype", 0), np.dtype
    )
    array = np.array(values, object) if exact else np.asarray(values)
    if np.ma.is_masked(values):
        array = np.array(values.tolist(), object)
    if array.ndim and array.shape != (result.n_regions,):
        raise ValueError(
            f"{what} must have one value for each of the table's {result.n_regions} rows, but its "
            f"shape is {array.shape}"
        )
    return np.broadcast_to(array, result.n_regions)


def _as_column(array: np.ndarray, what: str) -> np.ndarray:
    if array.dtype.kind == "m":
        raise TypeError(f"{what} holds durations: give them as numbers, such as of days")
    if array.dtype.kind == "M":
        array = np.where(np.isnat(array), np.array(None), np.datetime_as_string(array, "auto"))
    elif array.dtype.kind == "f" and array.itemsize < 8:  # 0.1 stays 0.1
        array = array.astype(str).astype(float)
    items = array.tolist()
    missing = list(map(_is_missing, items))
    known = [item for item, gap in zip(items, missing, strict=True) if not gap]
    kind: type = object
    if known and all(isinstance(item, bool | np.bool_) for item in known):
        kind = bool
    elif known and all(isinstance(item, Integral) for item in known):
        kind = np.int64 if all(-(2**63) <= item < 2**63 for item in known) else object
    elif all(isinstance(item, Real) for item in known):
        kind = float
    if kind is object:
        known = [item.decode() if isinstance(item, bytes) else str(item) for item in known]
    column: np.ndarray = np.ma.array(
        np.full(len(items), "" if kind is object else 0, kind), mask=True
    )
    column[~np.array(missing, bool)] = np.array(known, kind)
    return column


def _is_missing(item: Any) -> bool:
    """None, or what is not equal to itself: NaN, NaT, and the NA of pandas."""
    return item is None or not isinstance(same := item == item, bool | np.bool_) or not same
