"""OME-XML: which of the images that it describes are a file's own, and what it says of each."""

from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tifffile import TiffFile

from bmsseg.base.units import seconds_in


def own_description(tiff: TiffFile) -> tuple[Element | None, bool]:
    """Of only those images that have a plane in this file; and whether its own says otherwise.

    Each file of a set describes the whole set, or names the one file that does. None if the file
    has no description that can be parsed.
    """
    own = None
    try:
        own = ElementTree.fromstring(tiff.ome_metadata or "")
        root = _description_of_set(own, Path(tiff.filehandle.dirname))
    except ElementTree.ParseError:
        return own, False
    uuid, images = own.get("UUID"), root.findall("{*}Image")
    claims = [_claim(image, uuid, tiff.filename) for image in images]
    best = max(claims, default=0)
    if best <= 0 or (root is own and min(claims) == best):
        return own, False
    for image, claim in zip(images, claims, strict=True):
        if claim < best:
            root.remove(image)
    root.attrib = {"UUID": uuid} if uuid else {}  # by which tifffile knows the file
    return root, True


def _description_of_set(own: Element, folder: Path) -> Element:
    if (pointer := own.find("{*}BinaryOnly")) is None:
        return own
    path = folder / Path(pointer.get("MetadataFile", "")).name
    if not path.is_file():
        return own
    if not path.suffix.lower().startswith((".tif", ".tf", ".btf")):
        return ElementTree.parse(path).getroot()
    with TiffFile(path) as master:
        return ElementTree.fromstring(master.ome_metadata or "")


def _claim(image: Element, uuid: str | None, name: str) -> int:
    """How surely a plane is in the file. Its UUID counts most, since files get renamed."""
    best = -1
    for data in image.iterfind("{*}Pixels/{*}TiffData"):
        if (file := data.find("{*}UUID")) is None:  # which means this very file
            return 3
        same_uuid = bool(uuid and file.text == uuid)
        best = max(best, 2 * same_uuid + (file.get("FileName", "").lower() == name.lower()))
    return best


def pixels_of(description: Element, tiff: TiffFile, series: int) -> Element:
    """tifffile has no series for an image that it cannot read, so the numbers may differ."""
    images = description.findall("{*}Image")
    if len(images) != len(tiff.series):
        named = [image for image in images if image.get("Name") == tiff.series[series].name]
        images, series = (named, 0) if len(named) == 1 else (images, series)
    pixels = images[series].find("{*}Pixels") if series < len(images) else None
    return Element("Pixels") if pixels is None else pixels


def frame_times(pixels: Element) -> list[float]:
    """In seconds, of the first plane and channel that has a time in every frame."""
    planes = defaultdict[tuple[int, int], dict[int, float]](dict)
    for plane in pixels.iterfind("{*}Plane[@DeltaT]"):
        z, c, t = (int(plane.get(f"The{axis}", 0)) for axis in "ZCT")
        if factor := seconds_in(plane.get("DeltaTUnit", "s")):
            with suppress(ValueError):  # an odd time must not keep the pixels from being read
                planes[z, c][t] = float(plane.attrib["DeltaT"]) * factor
    count = int(pixels.get("SizeT", 1))
    whole = (times for _, times in sorted(planes.items()) if len(times) == count)
    return [time for _, time in sorted(next(whole, {}).items())]
