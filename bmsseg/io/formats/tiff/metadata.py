"""What each dialect of TIFF records: the channels' names, a pixel's size, and a calibration."""

import json
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import isclose
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from tifffile import RESUNIT, TiffFile

from bmsseg.base.geometry import Box
from bmsseg.base.units import MICROMETRE, Length, metres_in
from bmsseg.io.formats.tiff.tags import GDAL_METADATA
from bmsseg.io.stored import Samples, Stored, with_true_values

# Bio-Formats labels each plane with its place and its file, which is no name.
_PLACE = re.compile(r"[czt]:\d+")
_IN_INFO = (
    r"Information\|Image\|Channel\|Name #\d+",  # from CZI
    r"Name #\d+",  # from ND2
    r"Channel ?Name #\d+",
)

_OME_FIELDS = {axis: (f"PhysicalSize{axis}", MICROMETRE) for axis in "ZYX"}
_OME_FIELDS["T"] = "TimeIncrement", "s"
# ImageJ and Bio-Formats take a picture's dpi for its scale, and save it as one. In a metric unit,
# the rounder ones may be true: 200 dpi are the 127 µm of many detectors.
_DEFAULT_DPI = 72, 96, 150, 300
_USUAL_DPI = *_DEFAULT_DPI, 75, 100, 120, 144, 180, 192, 200, 240, 350, 400, 600, 1200
_DPI_ROUNDING = 2e-4  # PNG rounds to dots a metre

_LINE, _OPTICAL_DENSITY = 0, 21
_SIGNED = 2**15  # ImageJ holds signed values with this added
# By ImageJ's number for each. They take the stored value and the coefficients.
_CURVES: dict[int, Callable[..., Any]] = {
    **dict.fromkeys(range(4), lambda x, *terms: np.polyval(terms[::-1], x)),
    4: lambda x, a, b, *_: a * np.exp(b * x),
    5: lambda x, a, b, *_: a * x**b,
    6: lambda x, a, b, *_: np.where(x > 0, a * np.log(b * x), -1000 * a),
    7: lambda x, a, b, c, d, *_: d + (a - d) / (1 + (x / c) ** b),
    8: lambda x, a, b, c, d, *_: np.where(x > a, b * (x - a) ** c * np.exp((a - x) / d), 0),
    9: lambda x, a, b, c, *_: np.where(x > c, a + b * np.log(x - c), np.nan),
    10: lambda x, a, b, c, d, *_: np.where(
        (a <= x) & (x < d), c * ((x - a) / (d - x)) ** (1 / b), 0
    ),
    11: lambda x, a, b, c, *_: a * np.exp(-b * x) + c,
    12: lambda x, a, b, c, d, *_: a + (b - a) * np.exp(-(((x - c) / d) ** 2) / 2),
    13: lambda x, a, b, c, *_: a * (1 - np.exp(-b * x)) + c,
}


def read_names(tiff: TiffFile, series: int, ome: Element | None) -> Sequence[str]:
    """Of the channels. `ome` describes its pixels."""
    channels = () if ome is None else ome.iterfind("{*}Channel")
    if any(names := [each.get("Name") or each.get("Fluor") or "" for each in channels]):
        return names
    for read in (_lsm, _micromanager, _imagej, _qptiff, _gdal, _shaped):
        # Names are a convenience, so an odd record must not keep the pixels from being read.
        with suppress(ParseError, LookupError, TypeError, ValueError, AttributeError):
            if any(names := read(tiff, series)):
                return names
    return ()


def _lsm(tiff: TiffFile, _: int) -> list[str]:
    """The dye, or else the detector. The latter's name is followed by its track's, as in Ch1-T2."""
    if not (fields := tiff.lsm_metadata):
        return []
    detectors = fields["ChannelColors"]["ColorNames"]
    tracks = fields.get("ScanInformation", {}).get("Tracks", ())
    dyes = [
        channel.get("DyeName")
        for track in tracks
        if track.get("Acquire")
        for channel in track.get("DetectionChannels", ())
    ]
    if len(dyes) != len(detectors):
        return detectors
    return [dye or detector for dye, detector in zip(dyes, detectors, strict=True)]


def _micromanager(tiff: TiffFile, _: int) -> list[str]:
    return (tiff.micromanager_metadata or {})["Summary"]["ChNames"] if tiff.is_micromanager else []


def _imagej(tiff: TiffFile, _: int) -> list[str]:
    """The labels of the first planes, or what Bio-Formats or Micro-Manager left in the info."""
    fields: dict[str, Any] = tiff.imagej_metadata or {}
    count, labels = fields.get("channels", fields.get("images", 1)), fields.get("Labels", ())
    labels = [labels] if isinstance(labels, str) else labels
    names = [label.partition("\n")[0] for label in labels[:count]]
    if len(names) == count and not any(map(_PLACE.match, names)):
        return names
    info = fields.get("Info", "")
    if info.startswith("{"):
        return json.loads(info)["ChNames"]
    lists = (re.findall(rf"(?m)^ ?{key} = (.*)$", info) for key in _IN_INFO)
    return next((names for names in lists if len(names) == count), [])


def _qptiff(tiff: TiffFile, series: int) -> list[str]:
    if not tiff.is_qpi:
        return []
    pages: list[Any] = list(tiff.series[series].pages)
    records = (ElementTree.fromstring(page.aspage().description) for page in pages)
    return [each.findtext("Biomarker") or each.findtext("Name") or "" for each in records]


def _gdal(tiff: TiffFile, _: int) -> list[str]:
    page = tiff.pages.first
    if GDAL_METADATA not in page.tags:
        return []
    items = ElementTree.fromstring(page.tags.valueof(GDAL_METADATA))
    named = {item.get("sample"): item.text for item in items if item.get("role") == "description"}
    return [named.get(str(band)) or "" for band in range(page.samplesperpixel)]


def _shaped(tiff: TiffFile, series: int) -> list[str]:
    """tifffile's own description, when it was given names in the form that it takes for OME."""
    return tiff.shaped_metadata[series]["Channel"]["Name"] if tiff.shaped_metadata else []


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
    if any(isclose(inches * dpi, 1, rel_tol=_DPI_ROUNDING) for dpi in usual):
        return {"T": lengths["T"]}
    return lengths


def _unescaped(unit: object) -> str | None:
    if unit is None:
        return None
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(unit))


def calibrated(stored: Stored, fields: Mapping[str, Any], inverted: bool) -> Stored:
    """A line becomes a scale and an offset. `inverted` says that the lowest value is white."""
    dtype, function = stored.dtype, fields["cf"]
    is_rgb = dtype == np.uint8 and stored.shape[-1] > 1
    if dtype not in (np.uint8, np.uint16, np.int16) or is_rgb:
        return stored
    terms = [float(fields[name]) for name in ("c0", "c1", "c2", "c3", "c4") if name in fields]
    clipped = dtype == np.uint8 and fields.get("zeroclip")
    shift = _SIGNED if dtype == np.int16 else 0
    levels = np.arange(2 ** (8 * dtype.itemsize), dtype=float)
    if function == _OPTICAL_DENSITY and dtype == np.uint8:
        table = np.log10(255 / np.maximum(255 - levels if inverted else levels, 0.5))
    elif function not in _CURVES or len(terms) < 2:
        return stored
    elif function != _LINE or clipped:
        with np.errstate(all="ignore"):
            table = _CURVES[function](levels, *(terms[: function + 2] if function < 4 else terms))
            table = (table.clip(0) if clipped else table).astype(np.float32)
    elif terms[:2] == [-_SIGNED, 1] and dtype != np.uint8:
        return stored if shift else _as_signed(stored)
    else:
        line = {"scale": (terms[1],), "offset": (terms[0] + terms[1] * shift,)}
        return replace(stored, metadata={**stored.metadata, **line})
    return with_true_values(stored, lambda values, _: table[values.astype(np.int32) + shift])


def _as_signed(stored: Stored) -> Stored:
    def read(box: Box) -> Samples:
        samples = stored.read(box)
        return samples._replace(values=(samples.values ^ _SIGNED).view(np.int16))

    return replace(stored, read=read, dtype=np.dtype(np.int16))
