"""Writing regions as polygons in a GeoPackage, through the `geo` extra."""

import json
import struct
import warnings
from collections.abc import Iterable, Mapping
from errno import EIO
from io import BytesIO
from pathlib import Path

import numpy as np

from bmsseg._version import __version__
from bmsseg.base.errors import warn
from bmsseg.image.picture import Picture
from bmsseg.io.formats.gdal.placing import map_of, on_the_map
from bmsseg.io.plain_paths import plain_path
from bmsseg.vector.tracing import Polygon, TracedRegions

POLYGONS_FORMAT = 1
_LAYER = "regions"
_GEOPACKAGE_VERSION = "1.2"  # older GDAL and QGIS warn about later ones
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
    transform, crs = map_of(source)
    if transform.is_identity and not source.geotags:
        warn("the image is not georeferenced, so its polygons are in pixels, and lie on no map")
    with plain_path(path, writing=True) as plain:
        layer = _Layer(plain, columns, "MultiPolygon" if in_pieces else "Polygon", crs)
        rows: list[int] = []
        shapes: list[bytes] = []
        for batch in map(TracedRegions.closed, batches):
            points = batch.outlines.points
            points = source.place.at_full_size(points) if transform.is_identity else points
            for row, polygons in batch.regions(on_the_map(points, transform)):
                start = _WKB_HEADER.pack(1, _WKB_MULTIPOLYGON, len(polygons)) if in_pieces else b""
                rows.append(row)
                shapes.append(start + b"".join(map(_polygon, polygons)))
            if sum(map(len, shapes)) >= _LEAST_BATCH:
                layer.add(rows, shapes)
                rows, shapes = [], []
        layer.add(rows, shapes)


def _polygon(rings: Polygon) -> bytes:
    parts = (struct.pack("<I", len(ring)) + ring.astype("<f8").tobytes() for ring in rings)
    return _WKB_HEADER.pack(1, _WKB_POLYGON, len(rings)) + b"".join(parts)


class _Layer:
    def __init__(
        self, path: Path, columns: Mapping[str, np.ndarray], kind: str, crs: str | None
    ) -> None:
        self._path, self._columns, self._kind, self._crs = path, columns, kind, crs
        self._begun = False

    def add(self, rows: list[int], shapes: list[bytes]) -> None:
        from pyogrio import set_gdal_config_options
        from pyogrio.errors import DataLayerError, DataSourceError

        if not self._begun:  # in memory, so that a full disk is an OSError that says so
            package = BytesIO()
            record = json.dumps({"format": POLYGONS_FORMAT, "version": __version__})
            options = {"VERSION": _GEOPACKAGE_VERSION}
            self._write(
                package, rows, shapes, dataset_options=options, layer_metadata={"bmsseg": record}
            )
            self._path.write_bytes(package.getvalue())  # a view in a traceback crashes 3.12
            self._begun = True
        elif rows:
            set_gdal_config_options({"OGR_SQLITE_JOURNAL": "MEMORY"})  # no file to leave behind
            try:
                self._write(self._path, rows, shapes, append=True)
            except (DataLayerError, DataSourceError) as error:
                raise OSError(EIO, str(error)) from error
            finally:
                set_gdal_config_options({"OGR_SQLITE_JOURNAL": None})

    def _write(
        self, to: Path | BytesIO, rows: list[int], shapes: list[bytes], **how: object
    ) -> None:
        from pyogrio.raw import write

        chosen = np.array(rows, np.int64)
        fields = {name: part[chosen] for name, part in self._columns.items()}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided|.*non conformant file ext")
            write(
                to,
                np.array(shapes, dtype=object),
                list(fields.values()),
                list(fields),
                layer=_LAYER,
                driver="GPKG",
                geometry_type=self._kind,
                crs=self._crs,
                **how,
            )
