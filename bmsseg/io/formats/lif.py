"""Leica LIF, through liffile."""

from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from bmsseg.base.errors import UnreadableError, require, spelled
from bmsseg.base.geometry import Box
from bmsseg.base.units import MICROMETRE
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Samples, Stored, choose_position, gathered

# Wavelengths of emission and of excitation are channels. Any other axis counts as a position.
_AXES = {axis: axis for axis in "TZYXCS"} | {"λ": "C", "Λ": "C"}


def open_file(path: Path, options: ReadOptions) -> Stored:
    liffile = require("liffile", extra="bio", purpose="LIF")
    with liffile.LifFile(path) as file:
        images = [
            (image.path, prod(n for axis, n in image.sizes.items() if axis not in _AXES))
            for image in file.images
        ]
        index, position = choose_position(images, options.series)
        image = file.images[index]
        sizes, dtype, coordinates = image.sizes, image.dtype, image.coords
        names = _dyes(image.xml_element)
    if not {"Y", "X"} <= set(sizes):
        raise UnreadableError(
            f"its series {index} is a scan of {', '.join(sizes)}, not an image of rows and "
            f"columns; choose another with {spelled('series')}"
        )

    def read(box: Box) -> Samples:
        with liffile.LifFile(path) as file:
            image = file.images[index]
            if "S" not in sizes:
                return Samples(np.array(image.asarray(mode="c", out="memmap")[box]))

            def frame(place: tuple[int, ...]) -> Samples:
                return Samples(image.frame(**dict(zip(sizes, place, strict=False)))[box[-3:]])

            return gathered(frame, box[:-3])  # `asarray` would reorder the colours of all frames

    steps = {
        a: abs(float(c[1] - c[0])) for a, c in coordinates.items() if a in "TZYX" and c[1:].size
    }
    return Stored(
        axes="".join(_AXES.get(axis, "P") for axis in sizes),
        shape=tuple(sizes.values()),
        dtype=dtype,
        read=read,
        chunks=tuple(n if "S" in sizes and axis in "YXS" else 1 for axis, n in sizes.items()),
        position=position,
        band_names=names,
        lengths={a: (s, "s") if a == "T" else (s * 1e6, MICROMETRE) for a, s in steps.items()},
    )


def _dyes(image: Element) -> list[str]:
    """Newer files describe each channel. Older ones list the detectors that were switched on."""
    channels = image.findall(".//ImageDescription/Channels/ChannelDescription")
    names = [each.findtext("ChannelProperty[Key='DyeName']/Value", "") for each in channels]
    if not any(names):
        names = [each.get("UserDefName", "") for each in image.iter("WideFieldChannelInfo")]
    if not any(names):
        scans = image.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
        names = [
            _dye_of(detector, scan)
            for scan in scans or image.findall(".//Attachment/ATLConfocalSettingDefinition")
            for detector in scan.iterfind("DetectorList/Detector[@IsActive='1']")
        ]
    return [name.removeprefix("Leica/") for name in names]


def _dye_of(detector: Element, scan: Element) -> str:
    bands = (b for b in scan.iter("MultiBand") if b.get("Channel") == detector.get("Channel"))
    return detector.get("DyeName") or next((band.get("DyeName", "") for band in bands), "")
