"""The size of a pixel, as microscopes and their programs record it. A print's dpi is not one."""

import re

from tifffile import TiffFile

from bmsseg.base.units import MICROMETRE, Length

_OME_FIELDS = {axis: (f"PhysicalSize{axis}", MICROMETRE) for axis in "ZYX"}
_OME_FIELDS["T"] = "TimeIncrement", "s"


def read_lengths(tiff: TiffFile, series: int) -> dict[str, Length]:
    """By axis, at full size; for T, the time between frames."""
    if tiff.is_ome:
        return _ome_lengths(tiff, series)
    if fields := tiff.lsm_metadata:
        sizes = {axis: (fields[f"VoxelSize{axis}"] * 1e6, MICROMETRE) for axis in "ZYX"}
        return {**sizes, "T": (fields.get("TimeIntervall", 0), "s")}
    if tiff.is_svs and (size := re.search(r"\|MPP = (\d*\.?\d+)", tiff.pages.first.description)):
        return dict.fromkeys("YX", (float(size[1]), MICROMETRE))
    return _imagej_lengths(tiff)


def _imagej_lengths(tiff: TiffFile) -> dict[str, Length]:
    fields = tiff.imagej_metadata or {}
    lengths: dict[str, Length] = {"T": (fields.get("finterval", 0), fields.get("tunit", "s"))}
    per_unit_x, per_unit_y = tiff.pages.first.resolution
    if ("unit" in fields or "spacing" in fields) and per_unit_x and per_unit_y:
        sizes = abs(float(fields.get("spacing", 1))), 1 / per_unit_y, 1 / per_unit_x
        for axis, size in zip("ZYX", sizes, strict=True):
            lengths[axis] = size, _unescaped(fields.get(f"{axis.lower()}unit", fields.get("unit")))
    return lengths


def _unescaped(unit: object) -> str | None:
    if unit is None or unit == "pixel":
        return None
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(unit))


def _ome_lengths(tiff: TiffFile, series: int) -> dict[str, Length]:
    from xml.etree import ElementTree

    images = ElementTree.fromstring(tiff.ome_metadata or "").findall(".//{*}Pixels")
    fields = images[series].attrib if series < len(images) else {}
    return {
        axis: (float(fields.get(name, 0)), fields.get(f"{name}Unit", unit))
        for axis, (name, unit) in _OME_FIELDS.items()
    }
