"""The further files that an image depends on."""

import os
from contextlib import suppress
from pathlib import Path

from bmsseg.io.catalogue import FORMATS, envi_cube_of, envi_header_of, is_store, likely_format

_APPENDED = (".aux.xml", ".msk")
_REPLACING = (".wld", ".prj", ".tab", ".rpb", "_rpc.txt")
# GDAL's overviews and masks are TIFF files, but no images of their own.
SIDECAR_SUFFIXES = (".ovr", ".msk", ".aux", ".xml", ".wld", ".prj", ".tab", ".rpb")


def world_suffixes(suffix: str) -> list[str]:
    """For `.tif`, these are `.tfw` and `.tifw`."""
    return [f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w"] if len(suffix) > 2 else []


def sidecars_of(path: Path) -> list[Path]:
    """Those that could place, mask or scale an image."""
    endings = [(path.name, ending) for ending in _APPENDED]
    endings += [(path.stem, end) for end in (*_REPLACING, *world_suffixes(path.suffix.lower()))]
    names = (start + case(end) for start, end in endings for case in (str.lower, str.upper))
    return [path.parent / name for name in names if os.path.isfile(path.parent / name)]  # noqa: PTH113 (it never raises)


def files_of(path: Path) -> list[Path]:
    """Every file whose change would change the image."""
    with suppress(OSError, ValueError):
        if is_store(path):
            return [file for file in path.rglob("*") if file.is_file()]
        if (known := likely_format(path)) is FORMATS["ENVI"]:
            cube = envi_cube_of(path) or path
            return [cube, *filter(None, [envi_header_of(cube)]), *sidecars_of(cube)]
        if known is FORMATS["VRT"]:
            from bmsseg.io.formats.gdal.vrt import local_sources

            sources = [path, *local_sources(path, allow_remote=True)]
            return [file for source in sources for file in (source, *sidecars_of(source))]
    return [path, *sidecars_of(path)]
