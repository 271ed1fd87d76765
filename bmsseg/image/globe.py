"""Points on the globe, through PROJ in rasterio. It is imported only for a map."""

from typing import Any

import numpy as np
import rasterio
from rasterio.crs import CRS
from rasterio.warp import transform


def systems_differ(first: Any, second: Any) -> bool:
    """Whether both are known, and are not two names of one coordinate system."""
    return bool(first and second and CRS.from_user_input(first) != CRS.from_user_input(second))


def transformed(source: Any, target: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """x, y and z in another system, each of the given shape. NaN where a point has no place."""
    with rasterio.Env():  # which keeps GDAL's complaints off the terminal
        places = _each_that_can(source, target, x.ravel(), y.ravel())
    return np.where(np.isfinite(places), places, np.nan).reshape(3, *x.shape)


def _each_that_can(source: Any, target: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """One point beyond a projection's edge fails the whole call."""
    try:
        return np.array(transform(source, target, x, y, np.zeros(len(x))))
    except Exception:  # rasterio does not export the types of GDAL's errors
        if len(x) < 2:
            return np.full((3, len(x)), np.nan)
        halves = zip(np.array_split(x, 2), np.array_split(y, 2), strict=True)
        return np.hstack([_each_that_can(source, target, *half) for half in halves])


def between(nodes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Values on a lattice, interpolated to these rows and columns of it."""
    for axis, at in enumerate((rows, columns)):
        first = at.astype(np.intp)
        share = np.expand_dims(at - first, 1 - axis)
        nodes = (
            nodes.take(first, axis, mode="clip") * (1 - share)
            + nodes.take(first + 1, axis, mode="clip") * share
        )
    return nodes
