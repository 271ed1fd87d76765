"""Floats that are stored as integers with a scale and an offset, as NetCDF and xarray do."""

from dataclasses import replace

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.io.nodata import equals_nodata, nodata_as
from bmsseg.io.stored import Samples, Stored


def unpacked(packed: Stored, scale: float, offset: float) -> Stored:
    """Its nodata becomes NaN."""
    dtype, fill = np.result_type(packed.dtype, np.float32), nodata_as(packed.nodata, packed.dtype)

    def read(box: Box) -> Samples:
        stored = packed.read(box).values
        values = (stored * scale + offset).astype(dtype)
        if fill is not None:
            values[equals_nodata(stored, fill)] = np.nan
        return Samples(values)

    return replace(packed, dtype=dtype, read=read, nodata=packed.nodata if fill is None else np.nan)
