"""Checks on arrays that users pass in."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np


def real_array(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be an array whose rows are all of one length") from None
    if array.dtype.kind not in "biuf":
        given = array.dtype if isinstance(values, np.ndarray) else type(values).__name__
        raise TypeError(f"{name} must be an array of real numbers or booleans, not {given}")
    return array


def check_shape(name: str, array: Any, shapes: Sequence[tuple[int, ...]]) -> None:
    if tuple(array.shape) not in shapes:
        wanted = " or ".join(f"of shape {shape}" if shape else "one number" for shape in shapes)
        raise ValueError(f"{name} must be {wanted}, not of shape {tuple(array.shape)}")


def positive_array(
    name: str, values: Any, shapes: Sequence[tuple[int, ...]], where: np.ndarray | None = None
) -> np.ndarray:
    """A float64 copy of one of the shapes, positive and finite wherever it is used."""
    array = np.array(real_array(name, values), np.float64, order="C")
    check_shape(name, array, shapes)
    if where is not None:
        array[~where] = array[where][0] if where.any() else 1  # leaves the extremes as they are
    if not (array.min() > 0 and np.isfinite(array.max())):
        bad = array[~(np.isfinite(array) & (array > 0))].flat[0]
        raise ValueError(f"{name} must be positive and finite, but holds {bad:g}")
    return array


def is_masked_array(value: object) -> bool:
    """It does not import `numpy.ma`, which is slow, and without which there is no such array."""
    return "numpy.ma" in sys.modules and np.ma.isMaskedArray(value)
