"""GDAL's virtual rasters. The files that one points at are checked before GDAL can fetch any."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from bmsseg.base.errors import UnreadableError, spelled
from bmsseg.io.catalogue import FORMATS, likely_format, start_of
from bmsseg.io.read_options import ReadOptions

if TYPE_CHECKING:
    from bmsseg.io.stored import Stored

_POINTERS = re.compile(r"(?i).*(filename|dataset|path)$")
# A part of a local file, as NETCDF:"a.nc":rain, or a member of a local archive.
_WRAPPED = re.compile(
    r'(?i)(?:netcdf|hdf5):(?:"([^"]+)"|([^":]+):(?!/))|gtiff_dir:\d+:(.+)|/vsi(?:zip|tar)/(.+?\.(?:zip|tar|tgz))'
    r"|/vsigzip/(.+)"
)
_ELSEWHERE = re.compile(r"/vsi|//|\\\\|\w{2,}:|<|\{")
_DESCRIBES_A_SERVICE = re.compile(rb'<GDAL|<VRTDataset|<WCS_|<\w*:?Capabilities|"stac_')


def open_file(path: Path, options: ReadOptions) -> "Stored":
    from bmsseg.io.formats.gdal import raster  # to list the sources needs no GDAL

    list(local_sources(path, allow_remote=options.allow_remote))
    return raster.open_file(path, options)


def local_sources(vrt: Path, *, allow_remote: bool, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """All of them, through any further VRT files."""
    if vrt.resolve() in above:
        raise UnreadableError(f"{vrt.name} is among its own sources")
    for text, beside in dict.fromkeys(_pointers(vrt)):
        wrapped = _WRAPPED.match(text)
        name = wrapped[wrapped.lastindex or 0] if wrapped else text
        source = vrt.parent / name if beside else Path(name).absolute()
        remote = bool(_ELSEWHERE.match(name))
        if not remote and not source.exists():
            raise UnreadableError(f"its source {name} is missing; keep it where the VRT says")
        nested = not remote and likely_format(source) is FORMATS["VRT"]
        if not (remote or nested) and source.is_file():
            remote = bool(_DESCRIBES_A_SERVICE.search(start_of(source)))
        if remote and not allow_remote:
            raise UnreadableError(
                f"its source {text[:200]} is not a local image; if you trust the file, add "
                + spelled("allow_remote", True)
            )
        if not remote:
            yield source
        if nested:
            yield from local_sources(
                source, allow_remote=allow_remote, above=(*above, vrt.resolve())
            )


def _pointers(vrt: Path) -> Iterator[tuple[str, bool]]:
    """Each name, and whether it is relative to the VRT. To GDAL an attribute is an element too."""
    try:
        elements = list(ElementTree.parse(vrt).iter())
    except ElementTree.ParseError as error:
        raise UnreadableError(f"{vrt.name} is not well-formed XML ({error})") from None
    for element in elements:
        attributes = {key.lower(): value for key, value in element.attrib.items()}
        key = attributes.get("key", element.tag)  # of a metadata item, which may name a file too
        pointing = key if key == element.tag or key in ("X_DATASET", "Y_DATASET") else ""
        for name, text in [(pointing, element.text or ""), *attributes.items()]:
            if _POINTERS.match(name) and text.strip():
                yield text.strip(), attributes.get("relativetovrt", "0") != "0"
