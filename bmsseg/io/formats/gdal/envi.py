"""ENVI's cubes: a file of raw values, and a header of text beside it."""

from math import prod
from pathlib import Path

from bmsseg.base.errors import UnreadableError
from bmsseg.io.catalogue import envi_cube_of
from bmsseg.io.formats.gdal.raster import opened_dataset
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Stored


def open_file(path: Path, options: ReadOptions) -> Stored:
    """`path` is either of the two."""
    if (cube := envi_cube_of(path)) is None:
        raise UnreadableError("it is an ENVI header, and its file of values is not beside it")
    with opened_dataset(cube, "ENVI", options) as (stored, raster):
        fields = {key.lower(): value for key, value in raster.tags(ns="ENVI").items()}
        needed = prod(raster.shape) * raster.count * stored.dtype.itemsize
    needed += int(fields.get("header_offset", 0))
    # GDAL would give zeros for what is missing.
    if fields.get("file_compression", "0") == "0" and (size := cube.stat().st_size) < needed:
        raise UnreadableError(f"it is cut short: its header needs {needed:,} bytes, not {size:,}")
    return stored
