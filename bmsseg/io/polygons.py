"""Writing regions as polygons in a GeoPackage, through the `geo` extra."""

import json
import struct
import warnings
from collections import defaultdict
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from bmsseg._version import __version__
from bmsseg.errors import require, warn
from bmsseg.io.messages import StrPath
from bmsseg.picture import Picture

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
    for module in ("rasterio", "pyogrio"):
        _geo(module)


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
    check_polygons(labels.ndim)
    transform, crs = _placement(source)
    pieces = _outlines(labels, transform)
    regions = [pieces[label] for label in np.asarray(columns["label"]).tolist()]
    single = all(len(region) == 1 for region in regions)
    geometry = [region[0] if single else _multipolygon(region) for region in regions]
    # Built in memory, so that a full disk is an OSError and SQLite leaves no journal behind.
    package = BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        _geo("pyogrio.raw").write(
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


def _geo(module: str) -> ModuleType:
    return require(module, extra="geo", purpose="Writing polygons")


def _placement(source: Picture | None) -> tuple[Any, str | None]:
    """The affine transform and the CRS, as GDAL reads them from a one-pixel file with the tags."""
    import tifffile

    rasterio = _geo("rasterio")
    if source is None or not source.geotags:
        return rasterio.Affine.identity(), None
    stub = BytesIO()
    tifffile.imwrite(stub, np.zeros((1, 1), np.uint8), extratags=source.geotags)
    with (
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.MemoryFile(stub.getvalue()) as file,
        file.open() as raster,
    ):
        transform, crs, (points, points_crs) = raster.transform, raster.crs, raster.gcps
    if points:
        warn("the image is placed by control points; its polygons use their best affine fit")
        transform, crs = rasterio.transform.from_gcps(points), points_crs
    return transform, crs.to_wkt() if crs else None


def _outlines(labels: np.ndarray, transform: Any) -> dict[int, list[bytes]]:
    """Each label's face-connected pieces, as well-known binary."""
    pieces = defaultdict(list)
    shapes = _geo("rasterio.features").shapes(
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
