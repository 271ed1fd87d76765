"""Outlines in longitude and latitude, as RFC 7946 wants them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.errors import require, spelled
from bmsseg.image.globe import transformed
from bmsseg.io.formats.gdal.placing import on_the_map
from bmsseg.vector.tracing import Polygon, TracedRegions

_WGS_84 = "EPSG:4326"
_DECIMALS = 9  # of a degree: a tenth of a millimetre
# GeoJSON's lines are straight in degrees. Over a kilometre, they stray by centimetres.
_LONGEST_METRES, _LONGEST_DEGREES = 1000, 0.5
_AT_THE_POLE = 90 - 1e-7


class ToDegrees(NamedTuple):
    transform: Any  # from pixels to the map
    crs: Any

    def regions(self, batch: TracedRegions) -> Iterator[tuple[int, list[Polygon]]]:
        """As `TracedRegions.regions`, of a closed batch. Outer rings run anticlockwise."""
        side = np.hypot(*np.reshape(self.transform[:6], (2, 3))[:, :2]).max()
        longest = _LONGEST_DEGREES
        if not self.crs.is_geographic:
            longest = _LONGEST_METRES / self.crs.linear_units_factor[1]
        batch = batch.subdivided(max(int(longest / side), 1))
        points = on_the_map(batch.outlines.points, self.transform)
        degrees, starts = self._degrees(points), batch.outlines.first_points
        steps = np.abs(np.diff(degrees[:, 0], append=0))
        steps[starts[1:] - 1] = 0
        longest = 90 if self.crs.is_geographic else 2 * _LONGEST_DEGREES
        if (steps < longest).all() and (np.abs(degrees[:, 0]) <= 180).all():
            yield from batch.regions(_anticlockwise(degrees, starts, batch.outlines.first_rings))
            return
        for row, polygons in batch.regions(np.hstack([degrees, points])):
            parts = [part for polygon in polygons for part in self._within_180(polygon, longest)]
            yield row, list(map(_anticlockwise_polygon, parts))

    def _degrees(self, points: np.ndarray) -> np.ndarray:
        x, y = points.T
        degrees = transformed(
            self.crs, _WGS_84, x, y.clip(-90, 90) if self.crs.is_geographic else y
        )
        if np.isnan(degrees).any():
            raise ValueError(
                "part of the image has no place in WGS 84, as GeoJSON demands: "
                f"{spelled('save', 'polygons')} keeps its own coordinates"
            )
        return degrees[:2].T.round(_DECIMALS)

    def _within_180(self, polygon: Polygon, longest: float) -> list[Polygon]:
        """Its points have four columns: in degrees, and on the map."""
        steps = max(np.abs(np.diff(ring[:, 0])).max() for ring in polygon)
        if steps < longest and np.abs(polygon[0][:, 0]).max() <= 180:
            return [[ring[:, :2] for ring in polygon]]
        shapely = require("shapely", extra="geo", purpose="GeoJSON across 180° or near a pole")
        outer, *holes = (_enclosed(shapely, self._finer(ring)) for ring in polygon)
        parts = shapely.get_parts(outer.difference(shapely.union_all(holes)))
        return [
            [shapely.get_coordinates(ring) for ring in shapely.get_rings(part)]
            for part in parts
            if part.area
        ]

    def _finer(self, ring: np.ndarray) -> np.ndarray:
        """Near a pole, even a pixel's edge is curved in degrees."""
        steps = np.abs(np.diff(np.unwrap(ring[:, 0], period=360)))
        counts = np.maximum(np.ceil(steps / _LONGEST_DEGREES), 1)
        ends = np.append(0, np.cumsum(counts))
        along = [np.interp(np.arange(ends[-1] + 1), ends, values) for values in ring[:, 2:].T]
        degrees = self._degrees(np.transpose(along))
        if self.crs.is_geographic or (np.abs(degrees[:, 1]) < _AT_THE_POLE).all():
            return degrees
        # The pole is a line here, which reaches from the meridian before to the one after.
        degrees = np.roll(degrees[:-1], -1 - np.abs(degrees[:-1, 1]).argmax(), 0)
        *others, (_, pole) = degrees
        return np.array([*others, (others[-1][0], pole), (others[0][0], pole), others[0]])


def _anticlockwise(points: np.ndarray, starts: np.ndarray, first_rings: np.ndarray) -> np.ndarray:
    """Closed rings, turned so that the outer ones run that way and the holes the other."""
    lengths, order = np.diff(starts), np.arange(len(points))
    x, y = (along - along[starts[:-1]].repeat(lengths) for along in points.T)
    wrong = np.add.reduceat(x * np.roll(y, -1) - np.roll(x, -1) * y, starts[:-1]) > 0
    wrong[first_rings[:-1]] ^= True
    mirrored = (starts[:-1] + starts[1:] - 1).repeat(lengths) - order
    return points.take(np.where(wrong.repeat(lengths), mirrored, order), 0)


def _anticlockwise_polygon(rings: Polygon) -> Polygon:
    starts = np.cumsum([0, *map(len, rings)])
    points = _anticlockwise(np.concatenate(rings), starts, np.array([0, len(rings)]))
    return np.split(points, starts[1:-1])


def _enclosed(shapely: Any, ring: np.ndarray) -> Any:
    """The ground within a ring, cut at 180°. GDAL's own cut leaves some polygons invalid."""
    ring = np.roll(ring[:-1], -np.abs(ring[:-1, 1]).argmax(), 0)  # from where a pole is nearest
    x, y = np.vstack([ring, ring[:1]]).T
    x = x + 360 * np.round((np.unwrap(x, period=360) - x) / 360)
    if abs(x[-1] - x[0]) > 180:  # it runs round the pole
        x, y = np.append(x, x[[-1, 0]]), np.append(y, [np.copysign(90, y[0])] * 2)
    unwrapped = shapely.Polygon(np.transpose([x, y]))
    parts = [
        shapely.make_valid(shapely.transform(unwrapped, lambda xy, by=turn: xy - (360 * by, 0)))
        for turn in range(int((x.min() + 180) // 360), int((x.max() + 180) // 360) + 1)
    ]
    pieces = shapely.get_parts(shapely.intersection(parts, shapely.box(-180, -90, 180, 90)))
    return shapely.union_all(pieces[shapely.area(pieces) > 0], grid_size=10.0**-_DECIMALS)
