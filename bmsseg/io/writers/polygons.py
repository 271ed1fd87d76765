"""Writing regions as polygons in a GeoPackage, through the `geo` extra."""

import json
import struct
import warnings
from collections import defaultdict
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg._version import __version__
from bmsseg.base.errors import require
from bmsseg.base.picture import Picture
from bmsseg.io.messages import StrPath

POLYGONS_FORMAT = 1
_LAYER = "regions"
_GEOPACKAGE_VERSION = "1.2"  # older GDAL and QGIS warn about later ones
# Well-known binary: little-endian, the kind of geometry, and the number of its parts.
_WKB_HEADER = struct.Struct("<BII")
_WKB_POLYGON, _WKB_MULTIPOLYGON = 3, 6


def check_polygons(ndim: int = 2) -> None:
    """Refuse a volume or a missing extra; cheap enough to call before segmenting."""
    if ndim != 2:
        raise ValueError("polygons need a 2-D image, not a volume; save the labels or the table")
    require("pyogrio", extra="geo", purpose="Writing polygons")


def write_polygons(
    path: StrPath,
    labels: np.ndarray,
    columns: Mapping[str, np.ndarray],
    *,
    source: Picture | None = None,
) -> None:
    """Write a feature for each row of `columns`, outlining the pixels that carry its "label".

    Coordinates are those of a georeferenced `source`; otherwise x is the column and y the row.
    """
    timed = source is not None and source.time_axis is not None
    check_polygons(labels.ndim - timed)
    from pyogrio.raw import write

    from bmsseg.io.formats.gdal.placing import map_of

    transform, crs = map_of(source.geotags if source else ())
    pieces: dict[int, list[bytes]] = {}
    for frame in labels if timed else [labels]:
        pieces |= _outlines(frame, transform)
    regions = [pieces[label] for label in np.asarray(columns["label"]).tolist()]
    single = all(len(region) == 1 for region in regions)
    geometry = [region[0] if single else _multipolygon(region) for region in regions]
    # Built in memory, so that a full disk is an OSError and SQLite leaves no journal behind.
    package = BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        write(
            package,
            np.array(geometry, dtype=object),
            [np.asarray(column) for column in columns.values()],
            list(columns),
            layer=_LAYER,
            driver="GPKG",
            geometry_type="Polygon" if single else "MultiPolygon",
            crs=crs,
            dataset_options={"VERSION": _GEOPACKAGE_VERSION},
            layer_metadata={
                "bmsseg": json.dumps({"format": POLYGONS_FORMAT, "version": __version__})
            },
        )
    Path(path).write_bytes(package.getbuffer())


def _outlines(labels: np.ndarray, transform: Any) -> dict[int, list[bytes]]:
    """Each label's face-connected pieces, as well-known binary."""
    from rasterio import features

    pieces = defaultdict(list)
    shapes = features.shapes(
        labels.astype(np.int32, copy=False), mask=labels > 0, connectivity=4, transform=transform
    )
    for shape, label in shapes:
        rings = [
            struct.pack("<I", len(ring)) + np.array(ring, "<f8").tobytes()
            for ring in shape["coordinates"]
        ]
        pieces[int(label)].append(_WKB_HEADER.pack(1, _WKB_POLYGON, len(rings)) + b"".join(rings))
    return pieces


def _multipolygon(polygons: list[bytes]) -> bytes:
    return _WKB_HEADER.pack(1, _WKB_MULTIPOLYGON, len(polygons)) + b"".join(polygons)
