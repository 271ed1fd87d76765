"""The names of the channels, as each dialect of TIFF records them."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from tifffile import TiffFile

from bmsseg.io.formats.tiff.ome import pixels_of
from bmsseg.io.formats.tiff.tags import GDAL_METADATA

# Bio-Formats labels each plane with its place and its file, which is no name.
_PLACE = re.compile(r"[czt]:\d+")
_IN_INFO = (
    r"Information\|Image\|Channel\|Name #\d+",  # from CZI
    r"Name #\d+",  # from ND2
    r"Channel ?Name #\d+",
)


def read_names(tiff: TiffFile, series: int) -> Sequence[str]:
    for read in (_ome, _lsm, _micromanager, _imagej, _qptiff, _gdal, _shaped):
        # Names are a convenience, so an odd record must not keep the pixels from being read.
        with suppress(ElementTree.ParseError, LookupError, TypeError, ValueError, AttributeError):
            if any(names := read(tiff, series)):
                return names
    return ()


def _ome(tiff: TiffFile, series: int) -> list[str]:
    if not tiff.is_ome:
        return []
    channels = pixels_of(tiff, series).findall("{*}Channel")
    return [each.get("Name") or each.get("Fluor") or "" for each in channels]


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
