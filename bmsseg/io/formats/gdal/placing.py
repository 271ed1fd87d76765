"""Where a raster lies on the Earth. GDAL turns that into GeoTIFF's tags and back.

The tags then go unread onto every output, so that tiles can be compressed on any worker.
"""

import re
from collections.abc import Callable, Collection, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import rasterio
import tifffile
from rasterio import Affine
from rasterio.crs import CRS
from rasterio.errors import CRSError

from bmsseg.base.errors import warn
from bmsseg.image.picture import Picture
from bmsseg.io.formats.gdal.session import unplaced_is_fine
from bmsseg.io.formats.tiff.tags import GDAL_METADATA, PLACING
from bmsseg.io.messages import notice
from bmsseg.io.sidecars import world_suffixes
from bmsseg.io.text import decoded_text

_UNITS = {"metre": "m", "meter": "m", "foot": "ft", "US survey foot": "ftUS"}

_EITHER = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}$")  # a decimal comma, or one between thousands
_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019\xa0\u202f](?=\d{3}(?!\d))")
_LONGEST = 2**16  # bytes


def placement_of(
    raster: Any, path: Path, sidecars: Sequence[Path], full_shape: tuple[int, ...]
) -> dict[str, Any]:
    """The fields of a `Picture` that place it; none if it has no place."""
    transform = None if raster.transform.is_identity else raster.transform
    endings = *world_suffixes(path.suffix.lower()), ".wld"
    world = next((s for end in endings for s in sidecars if s.suffix.lower() == end), None)
    used = {Path(name).suffix.lower() for name in raster.files}
    if world and (used & set(endings) or not (transform or raster.gcps[0])):
        transform = _read_world_file(world, *np.divide(full_shape, raster.shape).tolist())
    points, crs = raster.gcps if transform is None and raster.gcps[0] else (None, raster.crs)
    if not (transform or points or raster.rpcs or crs):
        return {}
    crs = crs or _crs_beside(sidecars)
    place = {"crs": crs or CRS(), "transform": transform, "gcps": points, "rpcs": raster.rpcs}
    origin = {name: value for name, value in raster.tags().items() if name == "AREA_OR_POINT"}
    fields = {
        "geotags": _tags(PLACING, lambda stub: stub.update_tags(**origin), count=1, **place),
        "crs": crs.to_wkt() if crs else None,
    }
    if transform is None:
        return fields
    return fields | {"transform": tuple(transform)[:6], "unit": _unit_of(crs)}


def band_tags(
    scale: Sequence[float], offset: Sequence[float], names: Sequence[str]
) -> tuple[Any, ...]:
    """The tags that give each band of an output its scale and offset, its name, or both."""

    def describe(stub: Any) -> None:
        if scale:
            stub.scales, stub.offsets = scale, offset
        if names:
            stub.descriptions = names

    return _tags([GDAL_METADATA], describe, count=len(scale or names))


def sidecar_for(source: Picture) -> bytes | None:
    """GDAL's `.aux.xml`, where GeoTIFF's keys cannot hold the CRS, as for a rotated pole."""
    if not (source.crs and source.transform) or _in_tags(source.geotags)[1]:
        return None
    return f"<PAMDataset><SRS>{escape(source.crs)}</SRS></PAMDataset>\n".encode()


def _in_tags(geotags: Sequence[Any]) -> tuple[Any, Any, Any]:
    stub = BytesIO()
    tifffile.imwrite(stub, np.zeros((1, 1), np.uint8), extratags=geotags)
    with unplaced_is_fine(), rasterio.MemoryFile(stub.getvalue()) as file, file.open() as raster:
        return raster.transform, raster.crs, raster.gcps


def map_of(source: Picture) -> tuple[Any, str | None]:
    """The affine transform from pixels to the map, and the map's CRS. Without one, pixels stay."""
    if source.transform:
        return rasterio.Affine(*source.transform), source.crs
    transform, crs, (points, points_crs) = _in_tags(geotags := source.geotags)
    if len(points) >= 3:
        warn("the image is placed by control points; its polygons use their best affine fit")
        transform, crs = rasterio.transform.from_gcps(points), points_crs
    elif transform.is_identity:
        if geotags:
            warn("the image has no transform, so its polygons are in pixels: gdalwarp gives it one")
        crs = None
    return transform, crs.to_wkt() if crs else None


def on_the_map(points: np.ndarray, transform: Any) -> np.ndarray:
    """Rows of x and y, from pixels."""
    a, b, c, d, e, f = transform[:6]
    x, y = points.T
    return np.stack([c + a * x + b * y, f + d * x + e * y], 1)


def _tags(codes: Collection[int], describe: Callable[[Any], None], **how: Any) -> tuple[Any, ...]:
    """Tags of a one-pixel file that GDAL writes, in the form of tifffile's `extratags`."""
    with unplaced_is_fine(), rasterio.MemoryFile() as file:
        with file.open(driver="GTiff", width=1, height=1, dtype="uint8", **how) as stub:
            describe(stub)
        data = file.read()
    tags = []
    with tifffile.TiffFile(BytesIO(data)) as tiff:
        for tag in filter(None, map(tiff.pages.first.tags.get, codes)):
            text = isinstance(tag.value, str | bytes)
            value = tag.value if text else tuple(np.ravel(tag.value).tolist())
            value = value.encode() if isinstance(value, str) else value
            tags.append((tag.code, int(tag.dtype), len(value), value, True))
    return tuple(tags)


def _crs_beside(sidecars: Sequence[Path]) -> Any:
    """GIS programs read a `.prj` file beside any image, though GDAL does not."""
    for file in (sidecar for sidecar in sidecars if sidecar.suffix.lower() == ".prj"):
        try:
            return CRS.from_wkt(decoded_text(file.read_bytes()).strip())
        except CRSError:
            notice(f"{file.name} does not hold a coordinate system as WKT, and is ignored")
    return None


def _unit_of(crs: Any) -> str | None:
    try:
        name = crs.units_factor[0] if crs else None
    except CRSError:
        return None
    return name and _UNITS.get(name, name.lower())


def _read_world_file(path: Path, height: float, width: float) -> Affine | None:
    """None, with a notice, unless it is six numbers that can be read in only one way.

    `height` and `width` are those of a pixel of the level that is read, in full-size pixels.
    """
    with path.open("rb") as file:
        text = decoded_text(file.read(_LONGEST)).replace("\N{MINUS SIGN}", "-").strip("\x1a")
    lines = (_BETWEEN_THOUSANDS.sub("", line).split() for line in text.splitlines())
    words = [line[0] for line in lines if line][:6]
    marks = {mark for word in words if not _EITHER.match(word) for mark in _decimal_mark(word)}
    if len(marks) != 1 and (unclear := [word for word in words if _EITHER.match(word)]):
        notice(
            f"{path.name} is ignored, as the comma in {unclear[0]} may part decimals or "
            "thousands; write its numbers as 500000.25"
        )
        return None
    try:
        a, d, b, e, x, y = (_number(word, "," in marks) for word in words)
    except ValueError:
        a = d = b = e = x = y = 0
    if not 0 < abs(a * e - b * d) < float("inf"):
        notice(f"{path.name} is not a world file of six numbers, and is ignored")
        return None
    x, y = x - (a + b) / 2, y - (d + e) / 2  # the file gives the first pixel's centre
    return Affine(a * width, b * height, x, d * width, e * height, y)


def _decimal_mark(word: str) -> str:
    """The one that a number shows its writer to use, if any."""
    marks = re.findall("[.,]", word)
    if len(marks) > 1 and len(set(marks)) == 1:  # they part thousands
        return "." if marks[0] == "," else ","
    return marks[-1] if marks else ""


def _number(word: str, with_commas: bool) -> float:
    comma = with_commas if _EITHER.match(word) else _decimal_mark(word) == ","
    return float(word.replace(".", "").replace(",", ".") if comma else word.replace(",", ""))
