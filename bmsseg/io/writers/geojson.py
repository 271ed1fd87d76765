"""Writing regions as GeoJSON (RFC 7946), with the properties that QuPath reads."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg._version import __version__
from bmsseg.base.errors import warn
from bmsseg.base.picture import Picture
from bmsseg.vector.traced import Polygon, TracedRegions

GEOJSON_FORMAT = 1
_DECIMALS = 9  # of a degree: a tenth of a millimetre


def write_geojson(
    path: Path, batches: Iterable[TracedRegions], columns: Mapping[str, np.ndarray], source: Picture
) -> None:
    """In longitude and latitude if `source` is georeferenced; else x is the column, y the row."""
    place = _on_the_earth(source)
    record = json.dumps({"format": GEOJSON_FORMAT, "version": __version__})
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(f'{{"type": "FeatureCollection", "bmsseg": {record}, "features": [')
        separator = "\n"
        for batch in map(TracedRegions.closed, batches):
            points = batch.outlines.points
            for row, polygons in batch.regions(place(points) if place else points):
                values = {name: _finite(part[row].item()) for name, part in columns.items()}
                feature = _feature(polygons, values, for_qupath=not place)
                file.write(separator + json.dumps(feature, separators=(",", ":")))
                separator = ",\n"
        file.write("\n]}\n")


def _feature(polygons: list[Polygon], values: dict[str, Any], *, for_qupath: bool) -> Any:
    rings = [_anticlockwise(polygon) for polygon in polygons]
    geometry: dict[str, Any] = {
        "type": "MultiPolygon" if rings[1:] else "Polygon",
        "coordinates": rings if rings[1:] else rings[0],
    }
    if for_qupath:
        if "frame" in values:
            geometry["plane"] = {"c": -1, "z": 0, "t": values["frame"]}
        measurements = {name: value for name, value in values.items() if value is not None}
        own = {"objectType": "annotation", "name": str(values["label"])}
        values = values | own | {"measurements": measurements}
    return {"type": "Feature", "geometry": geometry, "properties": values}


def _anticlockwise(polygon: Polygon) -> list[Any]:
    """The outer ring, with y upward. Its holes run the other way already."""
    x, y = (polygon[0] - polygon[0][0]).T.astype(np.float64)
    step = 1 if x[:-1] @ y[1:] > x[1:] @ y[:-1] else -1
    return [ring[::step].tolist() for ring in polygon]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _on_the_earth(source: Picture) -> Callable[[np.ndarray], np.ndarray] | None:
    if not source.geotags:
        return None
    from rasterio.crs import CRS
    from rasterio.warp import transform as reproject

    from bmsseg.io.formats.gdal.placing import map_of, on_the_map

    transform, crs = map_of(source.geotags)
    if not (crs and (CRS.from_wkt(crs).is_geographic or CRS.from_wkt(crs).is_projected)):
        if not transform.is_identity:
            warn("the image names no coordinate system, so its GeoJSON is in pixels")
        return None

    def place(points: np.ndarray) -> np.ndarray:
        try:
            degrees = np.array(reproject(crs, "EPSG:4326", *on_the_map(points, transform).T)).T
        except Exception:  # rasterio does not export the types of GDAL's errors
            degrees = np.full(points.shape, np.inf)
        if not np.isfinite(degrees).all():
            raise ValueError(
                "part of the image has no place in WGS 84, as GeoJSON demands: --save polygons "
                "keeps its own coordinates"
            )
        return degrees.round(_DECIMALS)

    return place
