"""Writing regions as GeoJSON (RFC 7946), with the properties that QuPath reads."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bmsseg._version import __version__
from bmsseg.base.errors import warn
from bmsseg.base.validation import is_masked_array
from bmsseg.image.picture import Picture
from bmsseg.vector.tracing import Polygon, TracedRegions

if TYPE_CHECKING:
    from bmsseg.io.writers.earth import ToDegrees

_FORMAT = 1


def write_geojson(
    path: Path,
    batches: Iterable[TracedRegions],
    columns: Mapping[str, np.ndarray],
    source: Picture,
    *,
    detections: bool = False,
) -> None:
    """In longitude and latitude if `source` is georeferenced; else in pixels at full size."""
    degrees, kind = _to_degrees(source), "detection" if detections else "annotation"
    along = "z" if source.place.frame_axis.upper() == "Z" else "t"  # as QuPath opens the file
    # Only in a list does a masked value become None.
    columns = {
        name: np.array(part.tolist(), object) if is_masked_array(part) else part
        for name, part in columns.items()
    }
    record = json.dumps({"format": _FORMAT, "version": __version__})
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(f'{{"type": "FeatureCollection", "bmsseg": {record}, "features": [')
        separator = "\n"
        for batch in map(TracedRegions.closed, batches):
            in_pixels = source.place.at_full_size(batch.outlines.points)
            for row, polygons in degrees.regions(batch) if degrees else batch.regions(in_pixels):
                values = {name: _or_null(part.item(row)) for name, part in columns.items()}
                feature = _feature(polygons, values, None if degrees else kind, along)
                file.write(separator + json.dumps(feature, separators=(",", ":")))
                separator = ",\n"
        file.write("\n]}\n")


def _feature(
    polygons: list[Polygon], values: dict[str, Any], in_qupath: str | None, along: str
) -> Any:
    rings = [_anticlockwise(polygon) for polygon in polygons]
    geometry: dict[str, Any] = {
        "type": "MultiPolygon" if rings[1:] else "Polygon",
        "coordinates": rings if rings[1:] else rings[0],
    }
    if in_qupath:
        if "frame" in values:
            geometry["plane"] = {"c": -1, "z": 0, "t": 0, along: values["frame"]}
        # Adding 0 makes a bool a number.
        measurements = {
            name: value + 0 for name, value in values.items() if isinstance(value, int | float)
        }
        own = {"objectType": in_qupath, "name": str(values.get("name") or values["label"])}
        values = values | own | {"measurements": measurements}
    return {"type": "Feature", "geometry": geometry, "properties": values}


def _anticlockwise(polygon: Polygon) -> list[Any]:
    """The outer ring, with y upward. Its holes run the other way."""
    rings: list[Any] = []
    for ring in polygon:
        x, y = (ring - ring[0]).T.astype(np.float64)
        anticlockwise, is_hole = x[:-1] @ y[1:] > x[1:] @ y[:-1], bool(rings)
        rings.append((ring if anticlockwise != is_hole else ring[::-1]).tolist())
    return rings


def _or_null(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _to_degrees(source: Picture) -> "ToDegrees | None":
    if not source.geotags:
        return None
    from rasterio.crs import CRS

    from bmsseg.io.formats.gdal.placing import map_of
    from bmsseg.io.writers.earth import ToDegrees

    transform, wkt = map_of(source)
    if wkt and ((crs := CRS.from_wkt(wkt)).is_geographic or crs.is_projected):
        return ToDegrees(transform, crs)
    if not transform.is_identity:
        warn("the image names no coordinate system, so its GeoJSON is in pixels")
    return None
