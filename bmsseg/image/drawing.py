"""Outlines that another program drew, as pixels of an image.

A pixel belongs to a shape if its centre lies inside. GDAL, through rasterio, does the filling.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby, product
from math import prod
from typing import Any, Literal, NamedTuple

import numpy as np

from bmsseg.base.errors import first_few, warn
from bmsseg.base.geometry import Box, shape_of
from bmsseg.image.picture import Picture, shape_without_bands

Polygon = list[np.ndarray]  # rings of x and y; a pixel is inside if an odd number surround it
_Object = tuple[int, np.ndarray]  # its number, and its flat indices

_LONGITUDES = "EPSG:4326"
_STEPS = 200  # across the image: between so many points, a change of projection is linear
# In another projection, the image's box is found from a lattice of so many points a side. Its
# margins, as shares of the image and of that box, allow for the bulge between the points.
_LATTICE, _IMAGE_MARGIN, _BOX_MARGIN = 41, 0.05, 0.02
_MOST_LAYERS = 16  # each takes as much memory as the labels


class Shape(NamedTuple):
    polygons: list[Polygon]
    number: int | None = None  # where the file gives one
    plane: int | None = None  # from 0; None is all of them
    frame: int | None = None
    page: int | None = None  # of a stack, whether that is in depth or in time
    holds_others: bool = False  # it marks the area in which the objects were found


@dataclass(frozen=True, eq=False)
class Drawing:
    name: str  # of its file, for messages
    shapes: Sequence[Shape]
    # Pixels at full size, upright or as they are stored; the map of `crs`; or else nobody declared.
    space: Literal["upright", "stored", "map", "unknown"]
    crs: str | None = None
    size: tuple[int, int] | None = None  # the rows and columns of the image that it was drawn on

    def on(self, image: Picture) -> "Drawing":
        """In the pixels of an image."""
        shape = shape_without_bands(image)[-2:]
        if self.size and self.size not in (shape, *image.place.levels[:1]):
            raise ValueError(
                f"{self.name} was drawn on an image of {self.size[0]} × {self.size[1]} pixels, but "
                f"this one is {shape[0]} × {shape[1]}: give that image"
            )
        drawing = self._with_known_space(image)._along_the_stack(image)
        if drawing.space == "map":
            return drawing._from_the_map(image, shape)
        corners = np.array([[0.0, 0], [1, 0], [0, 1]])
        stored, place = drawing.space == "stored", image.place
        origin, *ends = place.as_stored(corners, shape) if stored else place.at_full_size(corners)
        back = np.linalg.inv(np.subtract(ends, origin))
        return drawing._moved(lambda rings: [(ring - origin) @ back for ring in rings])

    def mask(self, shape: tuple[int, ...], timed: bool, box: Box) -> np.ndarray:
        """Within a box of an image of this shape, without bands. It must be `on` that image."""
        numbered = [(each, 1) for each in self.shapes]
        return _painted(numbered, shape, timed, box, np.uint8).view(np.bool_)

    def labels(
        self, shape: tuple[int, ...], timed: bool
    ) -> tuple[np.ndarray, Iterator[np.ndarray]]:
        """Likewise, with smaller objects on top; and the `overlap_layers` of the others."""
        shapes = [each for each in self.shapes if not each.holds_others] or self.shapes
        if left_out := len(self.shapes) - len(shapes):
            warn(f"{self.name} has detections, so its {left_out:,} annotations are left out")
        planes = {(each.plane, each.frame, each.page) for each in shapes} - {(None,) * 3}
        if len(shape) == 2 and len(planes) > 1:
            warn(f"{self.name} has outlines in several planes or frames; all go on this image")
        numbers: Any = [each.number for each in shapes]
        if None in numbers or len({(s.number, s.frame, s.page) for s in shapes}) < len(shapes):
            numbers = range(1, len(shapes) + 1)
        pairs = sorted(zip(shapes, numbers, strict=True), key=lambda pair: -_area(pair[0]))
        whole = tuple(slice(0, n) for n in shape)
        labels = _painted(pairs, shape, timed, whole, np.int32)
        shared = labels != _painted(pairs[::-1], shape, timed, whole, np.int32)
        layers = overlap_layers(labels, list(_overlapping(pairs, shared, timed)), self.name)
        if len(lost := np.setdiff1d(numbers, labels[labels > 0])):
            if len(lost) == len(shapes):
                raise self.elsewhere()
            warn(
                f"{len(lost):,} of the {len(shapes):,} shapes in {self.name} get no pixel, as they "
                f"are outside the image or too small: {first_few(lost.tolist())}"
            )
        return labels, layers

    def reaches(self, shape: tuple[int, ...]) -> bool:
        """Whether the box of any ring overlaps an image that it is `on`."""
        corners = np.zeros(2), np.array(shape[:-3:-1])
        return any(_near(polygon, *corners) for each in self.shapes for polygon in each.polygons)

    def points(self) -> np.ndarray:
        rings = (ring for each in self.shapes for polygon in each.polygons for ring in polygon)
        return np.concatenate([np.empty((0, 2)), *rings])

    def elsewhere(self) -> ValueError:
        return ValueError(
            f"no shape of {self.name} lies on the image: check that they belong together, and that "
            "both have the right coordinate system"
        )

    def _with_known_space(self, image: Picture) -> "Drawing":
        if self.space == "map" and not image.transform:
            raise ValueError(
                f"{self.name} lies on a map, but the image is not georeferenced by a transform: "
                "give it one (gdalwarp), or draw in its pixels"
            )
        if self.space != "unknown" or not image.transform:
            return self
        if image.crs and (np.abs(self.points()) <= (360, 90)).all():  # as GeoJSON's standard says
            return replace(self, space="map", crs=_LONGITUDES)
        warn(f"{self.name} names no coordinate system, and is taken to be in the image's")
        return replace(self, space="map")

    def _along_the_stack(self, image: Picture) -> "Drawing":
        """A file may call its frames slices, or the reverse, and outlines follow the file."""
        if len(shape_without_bands(image)) != 3:
            return self
        own, other = ("frame", "plane") if image.time_axis == 0 else ("plane", "frame")
        used = {name for name in (own, other) if any(getattr(each, name) for each in self.shapes)}
        declared = image.place.frame_axis.upper()
        if own in used or not (declared == "Z" if declared else used):
            return self
        shapes = [each._replace(plane=each.frame, frame=each.plane) for each in self.shapes]
        return replace(self, shapes=shapes)

    def _from_the_map(self, image: Picture, shape: tuple[int, ...]) -> "Drawing":
        from rasterio import Affine
        from rasterio.crs import CRS

        from bmsseg.image.globe import systems_differ

        onto, drawing = Affine(*image.transform or ()), self
        if self.crs and not image.crs:
            warn(f"the image names no coordinate system, and is taken to be in that of {self.name}")
        elif systems_differ(self.crs, image.crs):
            drawing = self._reprojected(image.crs, onto, shape)
        a, b, c, d, e, f = (~onto)[:6]
        turns = [0]
        geographic = image.crs and CRS.from_user_input(image.crs).is_geographic
        if geographic and max(onto.c, onto.c + onto.a * shape[1]) > 180:
            turns.append(360)  # the image counts its longitudes on beyond 180°

        def in_pixels(shape: Shape) -> Shape:
            polygons = [
                [np.add(ring, (turn, 0)) @ [[a, d], [b, e]] + (c, f) for ring in polygon]
                for turn in turns
                for polygon in shape.polygons
            ]
            return shape._replace(polygons=polygons)

        return drawing._in_pixels(list(map(in_pixels, drawing.shapes)))

    def _reprojected(self, crs: Any, onto: Any, shape: tuple[int, ...]) -> "Drawing":
        """Edges are straight in their own system, and only what is near the image is kept."""
        from bmsseg.image.globe import transformed

        ends = [(-_IMAGE_MARGIN * n - 1, (1 + _IMAGE_MARGIN) * n + 1) for n in shape]
        rows, columns = np.meshgrid(*(np.linspace(*each, _LATTICE) for each in ends))
        x, y = (p * columns + q * rows + r for p, q, r in (onto[:3], onto[3:6]))
        around = transformed(crs, self.crs, x, y)[:2].reshape(2, -1)
        if np.isnan(around).all():
            raise self.elsewhere()
        low, high = np.nanmin(around, 1), np.nanmax(around, 1)
        low, high = low - _BOX_MARGIN * (high - low), high + _BOX_MARGIN * (high - low)
        step = float((high - low).min()) / _STEPS

        def moved(rings: list[np.ndarray]) -> list[np.ndarray]:
            rings = [_subdivided(_clipped(ring, low, high), step) for ring in rings]
            points = transformed(self.crs, crs, *np.concatenate(rings).T)[:2].T
            parts = np.split(points, np.cumsum([len(ring) for ring in rings])[:-1])
            return [ring[~np.isnan(ring).any(1)] for ring in parts]

        return self._moved(moved)

    def _moved(self, move: Callable[[list[np.ndarray]], list[np.ndarray]]) -> "Drawing":
        """`move` takes all rings at once."""
        rings = [ring for each in self.shapes for polygon in each.polygons for ring in polygon]
        moved = iter(move(rings) if rings else ())
        shapes = [
            each._replace(polygons=[[next(moved) for _ in polygon] for polygon in each.polygons])
            for each in self.shapes
        ]
        return self._in_pixels(shapes)

    def _in_pixels(self, shapes: Sequence[Shape]) -> "Drawing":
        return replace(self, shapes=shapes, space="upright", crs=None, size=None)


def _clipped(ring: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """What lies outside the box is pressed onto its sides."""
    if ((ring >= low) & (ring <= high)).all():
        return ring
    for axis in (0, 1):
        for limit in (low[axis], high[axis]):
            ahead = np.roll(ring, -1, 0)
            at = np.flatnonzero((ring[:, axis] < limit) != (ahead[:, axis] < limit))
            way = (ahead - ring)[at]
            shares = (limit - ring[at, axis]) / way[:, axis]
            ring = np.insert(ring, at + 1, ring[at] + way * shares[:, None], 0)
    ring = ring.clip(low, high)
    return ring if np.ptp(ring, axis=0).all() else ring[:1]


def _subdivided(ring: np.ndarray, step: float) -> np.ndarray:
    closed = np.vstack([ring, ring[:1]])
    ends = np.append(0, np.cumsum(np.hypot(*np.diff(closed, axis=0).T) // step + 1))
    return np.transpose([np.interp(np.arange(ends[-1]), ends, along) for along in closed.T])


def _area(shape: Shape) -> float:
    """Within its outer rings."""
    rings = (polygon[0] - polygon[0][:1] for polygon in shape.polygons if len(polygon[0]))
    return sum(abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 for x, y in (ring.T for ring in rings))


def _painted(
    shapes: Sequence[tuple[Shape, int]], whole: tuple[int, ...], timed: bool, box: Box, dtype: Any
) -> np.ndarray:
    """Each with its value, and later ones over earlier ones."""
    from rasterio.features import rasterize

    out = np.zeros(shape_of(box), dtype)
    low, high = (np.array([box[-1].start, box[-2].start]), np.array([box[-1].stop, box[-2].stop]))
    by_plane: dict[tuple[int, ...], list[tuple[Any, int]]] = defaultdict(list)
    for shape, value in shapes:
        geometries = _geometries(shape, low, high)
        for place in _planes_of(shape, whole[:-2], timed, box) if geometries else ():
            by_plane[place] += [(geometry, value) for geometry in geometries]
    for place, here in by_plane.items():
        rasterize(here, out=out[tuple(at - s.start for at, s in zip(place, box, strict=False))])
    return out


def _overlapping(
    shapes: Sequence[tuple[Shape, int]], shared: np.ndarray, timed: bool
) -> Iterator[_Object]:
    """The number and flat indices in each frame, of a shape with a `shared` pixel in its box."""
    whole = tuple(slice(0, length) for length in shared.shape)
    for shape, number in shapes if shared.any() else ():
        points = np.concatenate([np.empty((0, 2)), *chain.from_iterable(shape.polygons)])
        if not len(points):
            continue
        ends = np.clip([points.min(0), points.max(0) + 1], 0, shared.shape[:-3:-1]).astype(int)
        window = tuple(slice(*side) for side in ends.T[::-1].tolist())
        planes = _planes_of(shape, shared.shape[:-2], timed, whole)
        if any(shared[place][window].any() for place in planes):
            inside = _painted([(shape, 1)], shared.shape[-2:], False, window, np.uint8).nonzero()
            rows, columns = np.add(inside, ends[0, ::-1, None])
            for _, frame in groupby(planes, lambda place: place[:timed]):
                parts = [np.ravel_multi_index((*at, rows, columns), shared.shape) for at in frame]
                yield number, np.concatenate(parts)


def _planes_of(
    shape: Shape, stack: tuple[int, ...], timed: bool, box: Box
) -> list[tuple[int, ...]]:
    """Those within the box, as indices along the axes of a stack that has these lengths."""
    if not stack:
        return [()]
    drawn: Any = [shape.frame, shape.plane] if timed else [shape.plane]
    if shape.page is not None:
        if shape.page >= prod(stack):
            return []
        drawn = np.unravel_index(shape.page, stack)
    spans = [range(side.start, side.stop) for side in box[: len(stack)]]
    for axis, at in enumerate(drawn[: len(stack)]):
        if at is not None:
            spans[axis] = range(max(int(at), spans[axis].start), min(int(at) + 1, spans[axis].stop))
    return list(product(*spans))


def _geometries(shape: Shape, low: np.ndarray, high: np.ndarray) -> list[dict[str, Any]]:
    near = (_near(polygon, low, high) for polygon in shape.polygons)
    return [{"type": "Polygon", "coordinates": rings} for rings in near if rings]


def _near(polygon: Polygon, low: np.ndarray, high: np.ndarray) -> list[Any]:
    """Its closed rings from the box's corner, but for those that lie beside the box."""
    rings = [
        r for r in polygon if len(r) > 2 and (r.max(0) > low).all() and (r.min(0) < high).all()
    ]
    return [(np.vstack([ring, ring[:1]]) - low).tolist() for ring in rings]


def overlap_layers(
    labels: np.ndarray, objects: Sequence[_Object], name: str
) -> Iterator[np.ndarray]:
    """Label images for those objects that lack some pixels in `labels`. In each, none overlap.

    They are made only if they are asked for. An object that is all covered gets a pixel of
    `labels` back at once, so that it is there to be counted.
    """
    _uncover(labels, objects)
    return _layers(labels, objects, name)


def _layers(labels: np.ndarray, objects: Sequence[_Object], name: str) -> Iterator[np.ndarray]:
    layers = list[np.ndarray]()
    for number, pixels in objects:
        if 0 < np.count_nonzero(labels.take(pixels) == number) < len(pixels):
            layer = next((each for each in layers if not each.take(pixels).any()), None)
            if layer is None:
                if len(layers) == _MOST_LAYERS:
                    raise ValueError(
                        f"in {name}, over {_MOST_LAYERS} objects lie on top of each other: if they "
                        "are of several images or frames, save those of each by themselves"
                    )
                layers.append(layer := np.zeros(labels.shape, labels.dtype))
            layer.put(pixels, number)
    yield from layers


def _uncover(labels: np.ndarray, objects: Sequence[_Object]) -> None:
    shown = (pixels[labels.take(pixels) == number][:1] for number, pixels in objects)
    firsts = [each.tolist() for each in shown]
    taken = {pixel for first in firsts for pixel in first}  # each object keeps one
    for (number, pixels), first in zip(objects, firsts, strict=True):
        if not first and (free := next((p for p in pixels if p not in taken), None)) is not None:
            labels.put(free, number)
            taken.add(free)
