"""GDAL's virtual rasters, which point at other files."""

from pathlib import Path

from bmsseg.io.formats.gdal.raster import open_dataset
from bmsseg.io.formats.gdal.vrt_sources import local_sources
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Stored


def open_file(path: Path, options: ReadOptions) -> Stored:
    list(local_sources(path, allow_remote=options.allow_remote))
    return open_dataset(path, "VRT", options)
