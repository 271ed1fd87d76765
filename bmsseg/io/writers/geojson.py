"""Writing regions as GeoJSON (RFC 7946), with the properties that QuPath reads."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from bmsseg._version import __version__
from bmsseg.base.errors import warn
from bmsseg.image.picture import Picture
from bmsseg.vector.tracing import Polygon, TracedRegions

if TYPE_CHECKING:
    from bmsseg.io.writers.earth import ToDegrees

_FORMAT = 1
_NUMBERS = int, float
_ROWS_AT_ONCE = 1000  # bounds the memory that Python's numbers take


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
    names, in_qupath = [_plain_value(name) for name in columns], None if degrees else kind
    record = json.dumps({"format": _FORMAT, "version": __version__})
    with path.open("wb") as file:
        file.write(f'{{"type": "FeatureCollection", "bmsseg": {record}, "features": ['.encode())
        separator = b"\n"
        for batch in map(TracedRegions.closed, batches):
            in_pixels = source.place.at_full_size(batch.outlines.points)
            regions = degrees.regions(batch) if degrees else batch.regions(in_pixels)
            while some := list(islice(regions, _ROWS_AT_ONCE)):
                rows = np.array([row for row, _ in some])
                values = zip(*(_plain(column[rows]) for column in columns.values()), strict=True)
                features = (
                    _feature(polygons, dict(zip(names, own, strict=True)), in_qupath, along)
                    for (_, polygons), own in zip(some, values, strict=True)
                )
                file.write(separator + _in_ascii(b",\n".join(features)))
                separator = b",\n"
        file.write(b"\n]}\n")


def _feature(
    polygons: list[Polygon], values: dict[str, Any], in_qupath: str | None, along: str
) -> bytes:
    geometry: dict[str, Any] = {
        "type": "MultiPolygon" if polygons[1:] else "Polygon",
        "coordinates": polygons if polygons[1:] else polygons[0],
    }
    if in_qupath:
        if "frame" in values:
            geometry["plane"] = {"c": -1, "z": 0, "t": 0, along: values["frame"]}
        # Adding 0 makes a bool a number.
        measurements = {
            name: value + 0 for name, value in values.items() if isinstance(value, _NUMBERS)
        }
        own = {"objectType": in_qupath, "name": str(values.get("name") or values["label"])}
        values = values | own | {"measurements": measurements}
    feature = {"type": "Feature", "geometry": geometry, "properties": values}
    return orjson.dumps(feature, option=orjson.OPT_SERIALIZE_NUMPY)


def _plain(column: np.ndarray) -> list[Any]:
    """None where a value is masked or not finite."""
    values = column.tolist()
    if column.dtype.kind in "iub" or (
        column.dtype.kind == "f" and np.isfinite(np.asarray(column)).all()
    ):
        return values
    return [_plain_value(value) for value in values]


def _plain_value(value: Any) -> Any:
    if isinstance(value, str):  # as in a table, where a file's name is not valid Unicode
        return value.encode(errors="backslashreplace").decode()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _in_ascii(text: bytes) -> bytes:
    """With JSON's escapes, since on Windows many scripts would not read the file as UTF-8."""
    if text.isascii():
        return text
    return re.sub(
        rb"[\x80-\xff]+", lambda found: json.dumps(found[0].decode())[1:-1].encode(), text
    )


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
