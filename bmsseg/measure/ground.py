"""Areas and perimeters on the ground, where a map's pixels differ in their true size.

That is so in degrees, in Web Mercator, and far from where any other projection is true.
"""

import re
from functools import partial
from typing import NamedTuple

import numpy as np
from rasterio.crs import CRS

from bmsseg.base.geometry import Box, shape_of
from bmsseg.image.globe import between, transformed
from bmsseg.image.picture import Picture
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import Executor
from bmsseg.labels.grid import Block
from bmsseg.measure.units import map_pixel_in_metres

_FEW_NODES, _NODES = 5, 129  # along a side: to see whether a map is true, and to measure one
_TRUE_ENOUGH = 0.005  # UTM and national grids are within this, and keep their own metres
_STEP = 0.01  # pixels
_ROWS_AT_ONCE = 256
_ELLIPSOID = re.compile(r'(?:SPHEROID|ELLIPSOID)\["[^"]*",([\d.]+),([\d.]+)')


class GroundScale(NamedTuple):
    """A pixel's area, height and width in metres, at nodes that span the image."""

    sizes: np.ndarray
    shape: tuple[int, ...]  # of the image

    def over(self, rows: slice, columns: slice) -> list[np.ndarray]:
        """The pixels' areas, and the lengths of their edges across the rows and along them."""
        (y, down), (x, right) = (
            (np.arange(side.start, side.stop + 1) * (step := (nodes - 1) / length), step / 2)
            for side, nodes, length in zip(
                (rows, columns), self.sizes.shape[1:], self.shape, strict=True
            )
        )
        places = (y[:-1] + down, x[:-1] + right), (y[:-1] + down, x), (y, x[:-1] + right)
        return [between(nodes, *at) for nodes, at in zip(self.sizes, places, strict=True)]

    def sides_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The height and the width of the pixel at each of these places."""
        from scipy.ndimage import map_coordinates

        steps = np.subtract(self.sizes.shape[1:], 1) / self.shape
        at = (np.nan_to_num([rows, columns]) + 0.5) * steps[:, None]
        return np.transpose([map_coordinates(side, at, order=1) for side in self.sizes[1:]])


def ground_scale(header: Picture, shape: tuple[int, ...]) -> GroundScale | None:
    """None where the map's own units will do, or where it does not lie on a globe."""
    wkt = header.crs or ("EPSG:4326" if header.unit == "degree" else None)
    if not (wkt and header.transform):
        return None
    crs = CRS.from_user_input(wkt)
    if not ((crs.is_geographic or crs.is_projected) and _ELLIPSOID.search(crs.to_wkt())):
        return None
    if (own := map_pixel_in_metres(header)) is not None:
        ratios = _sizes(crs, header.transform, shape, _FEW_NODES) / own[:, None, None]
        if (np.abs(ratios - 1) < _TRUE_ENOUGH).all():
            return None
    sizes = _sizes(crs, header.transform, shape, _NODES)
    return None if np.isnan(sizes).all() else GroundScale(np.nan_to_num(sizes), shape)


def _sizes(crs: CRS, transform: tuple[float, ...], shape: tuple[int, ...], most: int) -> np.ndarray:
    """From where each node lies in space, and two points a short way from it."""
    radius, flattening = _ELLIPSOID.findall(crs.to_wkt())[0]
    space = f"+proj=geocent +a={radius} +{'rf' if float(flattening) else 'f'}={flattening}"
    rows, columns = np.ix_(*(np.linspace(0, n - _STEP, most) for n in shape))
    a, b, c, d, e, f = transform

    def point(down: float, right: float) -> np.ndarray:
        x, y = (p * (columns + right) + q * (rows + down) + r for p, q, r in ((a, b, c), (d, e, f)))
        # A global grid may have the centres of its outer rows on the poles.
        return transformed(crs, space, x, y.clip(-90, 90) if crs.is_geographic else y)

    across, along = (np.array([point(0, _STEP), point(_STEP, 0)]) - point(0, 0)) / _STEP
    return np.linalg.norm([np.cross(across, along, axis=0), along, across], axis=1)


def measure_ground(
    executor: Executor, index: int, labels: FrameLabels, scale: GroundScale
) -> np.ndarray:
    """Each label's area and perimeter, as two rows."""
    totals = np.zeros((2, labels.n_labels + 1))
    for present, sums in executor.map_tiles(partial(_of_tile, scale), index, labels, "core"):
        totals[:, present] += sums
    return totals[:, 1:]


def _of_tile(
    scale: GroundScale, tile: Block, _: object, labels: FrameLabels
) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel adds its four sides, and takes off twice those that it shares with the next."""
    present, labels = labels.compacted()
    (_, rows, columns), sums = tile.core, np.zeros((2, len(present)))
    for top in range(rows.start, rows.stop, _ROWS_AT_ONCE):
        strip = slice(top, min(top + _ROWS_AT_ONCE, rows.stop))
        onward: Box = slice(top, min(strip.stop + 1, tile.onward[1].stop)), tile.onward[2]
        own, (area, height, width) = labels.array((slice(0, 1), *onward))[0], scale.over(*onward)
        sides = width[:-1] + width[1:] + height[:, :-1] + height[:, 1:]
        sides[:-1] -= (own[:-1] == own[1:]) * 2 * width[1:-1]
        sides[:, :-1] -= (own[:, :-1] == own[:, 1:]) * 2 * height[:, 1:-1]
        core = tuple(map(slice, shape_of((strip, columns))))
        for total, values in zip(sums, (area, sides), strict=True):
            total += np.bincount(own[core].ravel(), values[core].ravel(), len(present))
    return present, sums
