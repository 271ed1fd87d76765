"""GeoTIFF: the tags that place a raster on the Earth, and the nodata value."""

from typing import Any

import numpy as np
from tifffile import TiffPage

NODATA_TAG = 42113
# Pixel scale, tie points, transformation, the three tags of the CRS, and rational polynomials.
_PLACING_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)


def read_geotags(page: TiffPage) -> tuple[Any, ...]:
    """The page's georeferencing, in the form of tifffile's `extratags`."""
    geotags = []
    for tag in filter(None, map(page.tags.get, _PLACING_TAGS)):
        text = isinstance(tag.value, str | bytes)
        value = tag.value if text else tuple(np.ravel(tag.value).tolist())
        value = value.encode() if isinstance(value, str) else value
        geotags.append((tag.code, int(tag.dtype), len(value), value, True))
    return tuple(geotags)


def read_nodata(page: TiffPage) -> float | None:
    """The page's nodata value, if it has one. (`page.nodata` is 0 where it has none.)"""
    text = str(page.tags.valueof(NODATA_TAG, "")).strip().replace(",", ".")
    for parse in (int, float):  # a float cannot hold every 64-bit integer
        try:
            return parse(text)
        except ValueError:
            continue
    return None


def nodata_as(nodata: float | None, dtype: np.dtype) -> Any:
    """`nodata` as a scalar of `dtype`, or None where that type cannot hold it."""
    if nodata is None:
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            value = dtype.type(nodata)
        return None if np.isinf(value) and not np.isinf(nodata) else value
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return dtype.type(nodata) if low <= nodata <= high and nodata == int(nodata) else None


def is_nodata(bands: np.ndarray, nodata: Any) -> np.ndarray:
    """Where all bands equal `nodata`, a scalar of their type."""
    return (np.isnan(bands) if np.isnan(nodata) else bands == nodata).all(axis=-1)
