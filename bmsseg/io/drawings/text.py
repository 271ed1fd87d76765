"""Outlines in JSON: GeoJSON from a GIS or from QuPath, and labelme's files."""

import json
from base64 import b64decode
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg.base.errors import UnreadableError
from bmsseg.base.geometry import shape_of
from bmsseg.image.drawing import Drawing, Polygon, Shape
from bmsseg.io.drawings import shapes
from bmsseg.io.read_options import MAX_PIXELS, check_pixels
from bmsseg.io.text import decoded_text

_NO_OBJECTS = "__ignore__", "_background_"  # labelme's own labels


def read(path: Path) -> Drawing:
    try:
        content = json.loads(decoded_text(path.read_bytes()).rstrip("\x1a"))
    except json.JSONDecodeError as error:
        raise UnreadableError(
            f"it is no valid JSON at line {error.lineno} ({error.msg}); export it again"
        ) from None
    if isinstance(content, dict) and isinstance(content.get("shapes"), list):
        return _of_labelme(content)
    features = list(_features(content))
    drawn = shapes.with_an_area(map(_shape, features))
    if crs := isinstance(content, dict) and content.get("crs"):  # as before RFC 7946
        return Drawing("", drawn, "map", crs["properties"]["name"])
    return Drawing("", drawn, "upright" if any(map(_kind_in_qupath, features)) else "unknown")


def _features(content: Any) -> Iterator[dict[str, Any]]:
    kind = content.get("type") if isinstance(content, dict) else None
    if isinstance(content, list) or kind == "FeatureCollection":
        for part in content if isinstance(content, list) else content["features"]:
            yield from _features(part)
    elif kind == "Feature":
        yield content
    elif kind and ("coordinates" in content or "geometries" in content):
        yield {"geometry": content}
    else:
        raise UnreadableError(
            "it is JSON, but neither GeoJSON nor labelme's; export the outlines as one of those"
        )


def _kind_in_qupath(feature: dict[str, Any]) -> str:
    properties, name = feature.get("properties") or {}, str(feature.get("id"))
    before_0_3 = name[4:-6].lower() if name.startswith("Path") and name.endswith("Object") else ""
    return str(properties.get("objectType") or properties.get("object_type") or before_0_3)


def _shape(feature: dict[str, Any]) -> Shape:
    geometry, properties = feature.get("geometry"), feature.get("properties") or {}
    kind = _kind_in_qupath(feature)
    # QuPath leaves out the plane where it is the first.
    plane = (geometry or {}).get("plane") or ({"z": 0, "t": 0} if kind else {})
    frame = properties.get("frame")
    return Shape(
        shapes.polygons_of(geometry),
        shapes.number_in(properties.get("label")),
        plane.get("z"),
        plane.get("t", frame if isinstance(frame, int) else None),
        holds_others=kind not in ("", "detection", "cell", "tile"),
    )


def _of_labelme(content: dict[str, Any]) -> Drawing:
    """Shapes of one label and one group are the parts of one object."""
    sides = content.get("imageHeight"), content.get("imageWidth")
    size = (int(sides[0]), int(sides[1])) if sides[0] and sides[1] else None
    objects: dict[Any, list[Polygon]] = defaultdict(list)
    for index, drawn in enumerate(content["shapes"]):
        if drawn.get("label") not in _NO_OBJECTS:
            group = drawn.get("group_id")
            objects[index if group is None else (drawn.get("label"), group)] += _polygons(drawn)
        elif eraser := _polygons(drawn):  # labelme paints it over the earlier shapes
            for key, polygons in list(objects.items()):
                objects[key] = [part for each in polygons for part in _erased(each, eraser)]
                if polygons and not objects[key]:
                    del objects[key]
    return Drawing("", shapes.with_an_area(map(Shape, objects.values())), "upright", size=size)


def _erased(polygon: Polygon, eraser: list[Polygon]) -> list[Polygon]:
    """What is left of it, along the edges of pixels."""
    points, over = np.concatenate(polygon), np.concatenate([r for each in eraser for r in each])
    if not (len(points) and len(over)):
        return [polygon]
    low, high = np.floor(points.min(0)).clip(0), np.ceil(points.max(0))
    if (over.max(0) <= low).any() or (over.min(0) >= high).any() or (high <= low).any():
        return [polygon]
    box = slice(int(low[1]), int(high[1])), slice(int(low[0]), int(high[0]))
    check_pixels(shape := shape_of(box), MAX_PIXELS)
    own, gone = (
        Drawing("", [Shape(p)], "upright").mask(shape, False, box) for p in ([polygon], eraser)
    )
    return _traced(own & ~gone, low)


def _traced(inside: np.ndarray, corner: np.ndarray) -> list[Polygon]:
    from rasterio import features

    outlines = features.shapes(inside.astype(np.uint8), inside)
    traced = (polygon for outline, _ in outlines for polygon in shapes.polygons_of(outline))
    return [[ring + corner for ring in polygon] for polygon in traced]


def _polygons(drawn: dict[str, Any]) -> list[Polygon]:
    kind, points = drawn.get("shape_type") or "polygon", shapes.ring_of(drawn["points"])
    if kind == "circle":
        radius = np.hypot(*(points[1] - points[0]))
        return [[shapes.ellipse(*points[0] - radius, *points[0] + radius)]]
    if kind == "rectangle" and len(points) == 2:
        return [[shapes.rectangle(*points.ravel())]]
    if kind == "mask":
        from imagecodecs import png_decode

        inside = np.atleast_3d(png_decode(b64decode(drawn["mask"])))[..., 0] > 0
        return _traced(inside, points[0].round())
    return [[points]] if kind in ("polygon", "rectangle", "oriented_rectangle") else []
