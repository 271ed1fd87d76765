"""ImageJ's calibration of values, as its Analyze > Calibrate sets it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.io.stored import Samples, Stored

_LINE, _OPTICAL_DENSITY = 0, 21
_SIGNED = 2**15  # ImageJ holds signed values with this added
# By ImageJ's number for each. They take the stored value and the coefficients.
_CURVES: dict[int, Callable[..., Any]] = {
    **dict.fromkeys(range(4), lambda x, *terms: np.polyval(terms[::-1], x)),
    4: lambda x, a, b, *_: a * np.exp(b * x),
    5: lambda x, a, b, *_: a * x**b,
    6: lambda x, a, b, *_: np.where(x > 0, a * np.log(b * x), -1000 * a),
    7: lambda x, a, b, c, d, *_: d + (a - d) / (1 + (x / c) ** b),
    8: lambda x, a, b, c, d, *_: np.where(x > a, b * (x - a) ** c * np.exp((a - x) / d), 0),
    9: lambda x, a, b, c, *_: np.where(x > c, a + b * np.log(x - c), np.nan),
    10: lambda x, a, b, c, d, *_: np.where(
        (a <= x) & (x < d), c * ((x - a) / (d - x)) ** (1 / b), 0
    ),
    11: lambda x, a, b, c, *_: a * np.exp(-b * x) + c,
    12: lambda x, a, b, c, d, *_: a + (b - a) * np.exp(-(((x - c) / d) ** 2) / 2),
    13: lambda x, a, b, c, *_: a * (1 - np.exp(-b * x)) + c,
}


def calibrated(stored: Stored, fields: Mapping[str, Any], inverted: bool) -> Stored:
    """A line becomes a scale and an offset. `inverted` says that the lowest value is white."""
    dtype, function = stored.dtype, fields["cf"]
    is_rgb = dtype == np.uint8 and stored.shape[-1] > 1
    if dtype not in (np.uint8, np.uint16, np.int16) or is_rgb:
        return stored
    terms = [float(fields[name]) for name in ("c0", "c1", "c2", "c3", "c4") if name in fields]
    clipped, shift = dtype == np.uint8 and fields.get("zeroclip"), _SIGNED * (dtype == np.int16)
    levels = np.arange(2 ** (8 * dtype.itemsize), dtype=float)
    if function == _OPTICAL_DENSITY and dtype == np.uint8:
        table = np.log10(255 / np.maximum(255 - levels if inverted else levels, 0.5))
    elif function not in _CURVES or len(terms) < 2:
        return stored
    elif function != _LINE or clipped:
        with np.errstate(all="ignore"):
            table = _CURVES[function](levels, *(terms[: function + 2] if function < 4 else terms))
            table = (table.clip(0) if clipped else table).astype(np.float32)
    elif terms[:2] == [-_SIGNED, 1] and dtype != np.uint8:
        return stored if shift else _as_signed(stored)
    else:
        line = {"scale": (terms[1],), "offset": (terms[0] + terms[1] * shift,)}
        return replace(stored, metadata={**stored.metadata, **line})

    def read(box: Box) -> Samples:
        samples = stored.read(box)
        return samples._replace(true=table[samples.values.astype(np.int32) + shift])

    return replace(stored, read=read)


def _as_signed(stored: Stored) -> Stored:
    def read(box: Box) -> Samples:
        samples = stored.read(box)
        return samples._replace(values=(samples.values ^ _SIGNED).view(np.int16))

    return replace(stored, read=read, dtype=np.dtype(np.int16))
