"""What the readers of outlines share."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bmsseg.base.errors import UnreadableError
from bmsseg.image.drawing import Polygon, Shape
from bmsseg.io.messages import notice

_ELLIPSE = np.exp(2j * np.pi * np.arange(360) / 360)


def ring_of(points: Any) -> np.ndarray:
    """Rows of x and y."""
    ring = np.array(points, float)[:, :2] if len(points) else np.empty((0, 2))
    if ring.shape[1] != 2 or not np.isfinite(ring).all():
        raise UnreadableError("a point in it is not two finite numbers; export it again")
    return ring


def rectangle(left: float, top: float, right: float, bottom: float) -> np.ndarray:
    return ring_of([(left, top), (right, top), (right, bottom), (left, bottom)])


def ellipse(left: float, top: float, right: float, bottom: float) -> np.ndarray:
    shares = np.transpose([_ELLIPSE.real + 1, _ELLIPSE.imag + 1]) / 2
    return ring_of((left, top) + shares * (right - left, bottom - top))


def polygons_of(geometry: Mapping[str, Any] | None) -> list[Polygon]:
    """Of a GeoJSON geometry. Points and lines have none."""
    kind = geometry and geometry["type"]
    if geometry and kind == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in polygons_of(part)]
    if not geometry or kind not in ("Polygon", "MultiPolygon"):
        return []
    parts = geometry["coordinates"] if kind == "MultiPolygon" else [geometry["coordinates"]]
    return [list(map(ring_of, rings)) for rings in parts if rings]


def number_in(value: Any) -> int | None:
    """A name or a property that can serve as a label."""
    text = str(value).removesuffix(".0")
    return int(text) if text.isdecimal() and len(text) < 10 and int(text) > 0 else None


def with_an_area(shapes: Iterable[Shape]) -> list[Shape]:
    everything = list(shapes)
    kept = [shape for shape in everything if shape.polygons]
    if everything and not kept:
        raise UnreadableError("it holds only points or lines; outline each object as an area")
    if len(kept) < len(everything):
        notice(f"{len(everything) - len(kept):,} points or lines have no area, and are left out")
    return kept
