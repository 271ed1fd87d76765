"""Writing regions as polygons in a GeoPackage, through the `geo` extra."""

import json
import struct
import warnings
from collections.abc import Iterable, Iterator, Mapping
from errno import EIO
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg._version import __version__
from bmsseg.base.errors import warn
from bmsseg.image.picture import Picture
from bmsseg.io.formats.gdal.placing import map_of, on_the_map
from bmsseg.io.plain_paths import plain_path
from bmsseg.vector.tracing import Polygon, TracedRegions

_FORMAT = 1
_LAYER = "regions"
_GEOPACKAGE_VERSION = "1.2"  # older GDAL and QGIS warn about later ones
# No journal to leave behind, and no clock, so that the same regions give the same bytes.
_CONFIGURATION = {"OGR_SQLITE_JOURNAL": "MEMORY", "OGR_CURRENT_DATE": "2000-01-01T00:00:00.000Z"}
_LEAST_BATCH = 2**23  # bytes; each append opens the file anew
# Well-known binary: little-endian, the kind of geometry, and the number of its parts.
_WKB_HEADER = struct.Struct("<BII")
_WKB_POLYGON, _WKB_MULTIPOLYGON = 3, 6


def write_polygons(
    path: Path,
    batches: Iterable[TracedRegions],
    columns: Mapping[str, np.ndarray],
    source: Picture,
    *,
    in_pieces: bool,
) -> None:
    """A feature for each row of `columns`; a multipolygon if regions may be `in_pieces`.

    Coordinates are those of a georeferenced `source`; otherwise x is the column and y the row,
    at full size.
    """
    from pyogrio import raw, set_gdal_config_options
    from pyogrio.errors import DataLayerError, DataSourceError

    transform, crs = map_of(source)
    if transform.is_identity and not source.geotags:
        warn("the image is not georeferenced, so its polygons are in pixels, and lie on no map")

    def write(to: Path | BytesIO, rows: list[int], shapes: list[bytes], **how: Any) -> None:
        chosen, kind = np.array(rows, np.int64), "MultiPolygon" if in_pieces else "Polygon"
        how |= {"layer": _LAYER, "driver": "GPKG", "geometry_type": kind, "crs": crs}
        fields = [np.asarray(column[chosen]) for column in columns.values()]
        gaps = (getattr(column, "mask", None) for column in columns.values())
        how["field_mask"] = [None if mask is None else mask[chosen] for mask in gaps]
        set_gdal_config_options(_CONFIGURATION)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "'crs' was not provided|.*non conformant file")
                raw.write(to, np.array(shapes, dtype=object), fields, list(columns), **how)
        except (DataLayerError, DataSourceError) as error:
            raise OSError(EIO, str(error)) from error
        finally:
            set_gdal_config_options(dict.fromkeys(_CONFIGURATION))

    features = _features(batches, source, transform, in_pieces)
    record = json.dumps({"format": _FORMAT, "version": __version__})
    package = BytesIO()  # begun in memory, so that a full disk is an OSError that says so
    options = {"VERSION": _GEOPACKAGE_VERSION}
    write(package, *next(features), dataset_options=options, layer_metadata={"bmsseg": record})
    with plain_path(path, writing=True) as plain:
        plain.write_bytes(package.getvalue())  # a view in a traceback crashes 3.12
        for rows, shapes in features:
            if rows:
                write(plain, rows, shapes, append=True)


def _features(
    batches: Iterable[TracedRegions], source: Picture, transform: Any, in_pieces: bool
) -> Iterator[tuple[list[int], list[bytes]]]:
    """Rows of the table with their geometries, as many at a time as are worth an append."""
    rows, shapes = list[int](), list[bytes]()
    for batch in map(TracedRegions.closed, batches):
        points = batch.outlines.points
        points = source.place.at_full_size(points) if transform.is_identity else points
        for row, polygons in batch.regions(on_the_map(points, transform).astype("<f8", copy=False)):
            start = _WKB_HEADER.pack(1, _WKB_MULTIPOLYGON, len(polygons)) if in_pieces else b""
            rows.append(row)
            shapes.append(start + b"".join(map(_polygon, polygons)))
        if sum(map(len, shapes)) >= _LEAST_BATCH:
            yield rows, shapes
            rows, shapes = [], []
    yield rows, shapes


def _polygon(rings: Polygon) -> bytes:
    parts = (struct.pack("<I", len(ring)) + ring.tobytes() for ring in rings)
    return _WKB_HEADER.pack(1, _WKB_POLYGON, len(rings)) + b"".join(parts)
