"""The size of a pixel, as ImageJ and OME record it. A printing resolution is not one."""

import re
from math import isfinite

from tifffile import TiffFile

_METRES = {
    "m": 1.0,
    "cm": 1e-2,
    "mm": 1e-3,
    "\N{MICRO SIGN}m": 1e-6,
    "\N{GREEK SMALL LETTER MU}m": 1e-6,
    "um": 1e-6,
    "micron": 1e-6,
    "nm": 1e-9,
    "\N{LATIN CAPITAL LETTER A WITH RING ABOVE}": 1e-10,
    "pm": 1e-12,
}
_OME_DEFAULT_UNIT = "\N{MICRO SIGN}m"

_Length = tuple[float, str | None]


def read_spacing(tiff: TiffFile, ndim: int) -> tuple[tuple[float, ...] | None, str | None]:
    """The spacing along the last `ndim` of Z, Y and X, and its unit; None where not known."""
    lengths = (_ome_lengths(tiff) if tiff.is_ome else _imagej_lengths(tiff))[-ndim:]
    if not lengths or not all(isfinite(size) and size > 0 for size, _ in lengths):
        return None, None
    unit = lengths[-1][1]
    if all(own == unit for _, own in lengths):
        return tuple(size for size, _ in lengths), unit
    if all(own in _METRES for _, own in lengths):
        return tuple(size * _METRES[str(own)] / _METRES[str(unit)] for size, own in lengths), unit
    return None, None


def _imagej_lengths(tiff: TiffFile) -> list[_Length]:
    fields = tiff.imagej_metadata or {}
    if "unit" not in fields and "spacing" not in fields:
        return []
    per_unit_x, per_unit_y = tiff.pages.first.resolution
    if not (per_unit_x and per_unit_y):
        return []
    sizes = abs(float(fields.get("spacing", 1))), 1 / per_unit_y, 1 / per_unit_x
    units = [fields.get(key, fields.get("unit")) for key in ("zunit", "yunit", "unit")]
    return [(size, _unescaped(unit)) for size, unit in zip(sizes, units, strict=True)]


def _unescaped(unit: object) -> str | None:
    if unit is None or unit == "pixel":
        return None
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(unit))


def _ome_lengths(tiff: TiffFile) -> list[_Length]:
    from xml.etree import ElementTree

    pixels = ElementTree.fromstring(tiff.ome_metadata or "").find(".//{*}Pixels")
    fields = {} if pixels is None else pixels.attrib
    names = [f"PhysicalSize{axis}" for axis in "ZYX"]
    return [(float(fields.get(n, 0)), fields.get(f"{n}Unit", _OME_DEFAULT_UNIT)) for n in names]
