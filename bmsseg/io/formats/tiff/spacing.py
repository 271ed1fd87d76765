"""The size of a pixel, as microscopes and their programs record it. A print's dpi is not one."""

import re
from collections.abc import Collection
from contextlib import suppress
from math import isclose
from xml.etree.ElementTree import Element, ParseError

from tifffile import RESUNIT, TiffFile

from bmsseg.base.units import MICROMETRE, Length, metres_in

_OME_FIELDS = {axis: (f"PhysicalSize{axis}", MICROMETRE) for axis in "ZYX"}
_OME_FIELDS["T"] = "TimeIncrement", "s"
# ImageJ and Bio-Formats take a picture's dpi for its scale, and save it as one. In a metric unit,
# the rounder ones may be true: 200 dpi are the 127 µm of many detectors.
_DEFAULT_DPI = 72, 96, 150, 300
_USUAL_DPI = *_DEFAULT_DPI, 75, 100, 120, 144, 180, 192, 200, 240, 350, 400, 600, 1200


def read_lengths(tiff: TiffFile, ome: Element | None) -> dict[str, Length]:
    """By axis, at full size; for T, the time between frames. `ome` describes its pixels."""
    if ome is not None:
        lengths: dict[str, Length] = {
            axis: (float(ome.get(name, 0)), ome.get(f"{name}Unit", unit))
            for axis, (name, unit) in _OME_FIELDS.items()
        }
        return _without_dpi(lengths, _DEFAULT_DPI)
    if fields := tiff.lsm_metadata:
        sizes = {axis: (fields[f"VoxelSize{axis}"] * 1e6, MICROMETRE) for axis in "ZYX"}
        return {**sizes, "T": (fields.get("TimeIntervall", 0), "s")}
    if tiff.is_svs and (size := re.search(r"\|MPP = (\d*\.?\d+)", tiff.pages.first.description)):
        return dict.fromkeys("YX", (float(size[1]), MICROMETRE))
    if "X" in (lengths := _imagej_lengths(tiff)):
        return lengths
    with suppress(LookupError, TypeError, ValueError, ParseError):  # an odd record is no scale
        lengths |= _instrument_lengths(tiff)
    return lengths


def _instrument_lengths(tiff: TiffFile) -> dict[str, Length]:
    if fields := tiff.fei_metadata:
        scan = fields["Scan"]
        return {"Y": _in_um(scan["PixelHeight"], "m"), "X": _in_um(scan["PixelWidth"], "m")}
    if fields := tiff.sem_metadata:  # Zeiss
        return dict.fromkeys("YX", _in_um(*fields["ap_image_pixel_size"][1:]))
    if (fields := tiff.metaseries_metadata) and fields["PlaneInfo"]["spatial-calibration-state"]:
        y, x, unit = (fields["PlaneInfo"][f"spatial-calibration-{n}"] for n in ("y", "x", "units"))
        return {"Y": _in_um(y, unit), "X": _in_um(x, unit)}
    if (fields := tiff.stk_metadata) and fields["SpatialCalibration"]:  # MetaMorph's stacks
        sizes = abs(fields["ZDistance"][0]), fields["YCalibration"], fields["XCalibration"]
        return {a: _in_um(n, fields["CalibrationUnits"]) for a, n in zip("ZYX", sizes, strict=True)}
    return {}


def _in_um(size: float, unit: str) -> Length:
    """Instruments change the unit with the magnification, and a batch's columns must not."""
    return float(f"{float(size) * (metres_in(unit) or 0) * 1e6:.12g}"), MICROMETRE


def _imagej_lengths(tiff: TiffFile) -> dict[str, Length]:
    fields, page = tiff.imagej_metadata or {}, tiff.pages.first
    interval, unit = fields.get("finterval", 0), _unescaped(fields.get("unit"))
    lengths: dict[str, Length] = {"T": (interval, _unescaped(fields.get("tunit", "s")))}
    per_unit_x, per_unit_y = page.resolution
    if ("unit" in fields or "spacing" in fields) and per_unit_x and per_unit_y:
        # As Micro-Manager writes it, and ImageJ reads it.
        side = 1e4 if unit == "um" and page.resolutionunit == RESUNIT.CENTIMETER else 1
        # ImageJ shows a depth of 1 where nobody has set one, and saves none.
        sizes = abs(float(fields.get("spacing", 0))), side / per_unit_y, side / per_unit_x
        for axis, size in zip("ZYX", sizes, strict=True):
            lengths[axis] = size, _unescaped(fields.get(f"{axis.lower()}unit")) or unit
    dpi = {"inch": _USUAL_DPI, "inches": _USUAL_DPI, "cm": _DEFAULT_DPI}.get(str(unit), ())
    return _without_dpi(lengths, dpi)


def _without_dpi(lengths: dict[str, Length], usual: Collection[int]) -> dict[str, Length]:
    size, unit = lengths.get("X", (0, None))
    inches = size * (metres_in(unit) or 0) / 0.0254
    if any(isclose(inches * dpi, 1, rel_tol=2e-4) for dpi in usual):  # PNG rounds to dots a metre
        return {"T": lengths["T"]}
    return lengths


def _unescaped(unit: object) -> str | None:
    if unit is None:
        return None
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(unit))
