"""Values that stand for missing pixels, and floats that are stored as scaled integers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.image.picture import in_all_bands
from bmsseg.io.stored import Samples, Stored

_FLOAT32 = np.finfo(np.float32)
_SIX_DIGITS = 2e-6  # printed with so many, the ends of float32 come back a little off


def nodata_as(nodata: float | None, dtype: np.dtype) -> Any:
    """`nodata` as a scalar of `dtype`, or None where that type cannot hold it."""
    if nodata is None:
        return None
    if dtype.kind == "f":
        if dtype.itemsize == 4 and abs(abs(nodata) / float(_FLOAT32.max) - 1) < _SIX_DIGITS:
            return np.copysign(_FLOAT32.max, np.float32(np.sign(nodata)))
        with np.errstate(over="ignore"):
            value = dtype.type(nodata)
        return None if np.isinf(value) and not np.isinf(nodata) else value
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return dtype.type(nodata) if low <= nodata <= high and nodata == int(nodata) else None


def _equals_nodata(values: np.ndarray, nodata: Any) -> np.ndarray:
    """`nodata` is a scalar of the values' type. Like GDAL, this allows floats some rounding."""
    if np.isnan(nodata):
        return np.isnan(values)
    if values.dtype.kind != "f" or np.isinf(nodata):
        return values == nodata
    slack = _slack(nodata)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.abs(values - nodata) <= slack


def missing_values(bands: np.ndarray, nodata: tuple[Any, ...]) -> np.ndarray:
    """In 8-bit colour a pixel's bands are missing only together, since pure red has two zeros."""
    missing = np.logical_or.reduce([_equals_nodata(bands, value) for value in nodata])
    colour = bands.dtype == np.uint8 and bands.shape[-1] >= 3
    return in_all_bands(missing)[..., None] if colour else missing


def mark_nodata(
    bands: np.ndarray, mask: np.ndarray | None, nodata: Any, with_gaps: Sequence[int] = ()
) -> np.ndarray:
    """Make a window equal `nodata`, a scalar of its type or None, exactly where it is masked.

    A value that happens to equal it moves by a small step, as in GDAL's own tools. In the bands
    `with_gaps` it means what it says.
    """
    if nodata is None:
        return bands
    marked = bands.copy()
    if bands.dtype.kind != "f":
        marked[bands == nodata] = nodata - 1 if nodata > 0 else nodata + 1
    elif np.isfinite(nodata):
        step = max(4 * _slack(nodata), np.finfo(bands.dtype).tiny)
        marked[_equals_nodata(bands, nodata)] = nodata - step if nodata > 0 else nodata + step
    marked[..., list(with_gaps)] = bands[..., list(with_gaps)]
    if mask is not None:
        marked[~mask] = nodata
    return marked


def spare_value(values: np.ndarray) -> Any:
    """A value to stand for nodata: if possible, one that is not among `values`."""
    if values.dtype.kind == "f":
        return values.dtype.type(np.nan)
    limits = np.iinfo(values.dtype)
    ends = [values.dtype.type(limits.min), values.dtype.type(limits.max)]
    return next((end for end in ends if not (values == end).any()), ends[0])


def _slack(nodata: Any) -> Any:
    return 4 * _FLOAT32.eps * abs(nodata)


def unpacked(packed: Stored, scale: float, offset: float) -> Stored:
    """Its nodata becomes NaN."""
    dtype, fill = np.result_type(packed.dtype, np.float32), nodata_as(packed.nodata, packed.dtype)

    def read(box: Box) -> Samples:
        stored = packed.read(box).values
        values = (stored * scale + offset).astype(dtype)
        if fill is not None:
            values[_equals_nodata(stored, fill)] = np.nan
        return Samples(values)

    return replace(packed, dtype=dtype, read=read, nodata=packed.nodata if fill is None else np.nan)
