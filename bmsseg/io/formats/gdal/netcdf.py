"""NetCDF. GDAL gives a variable's further dimensions as bands; here they become axes again."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg.base.errors import UnreadableError
from bmsseg.base.geometry import Box
from bmsseg.image.arrays import letter_of
from bmsseg.io.catalogue import start_of
from bmsseg.io.formats.gdal.raster import opened_dataset
from bmsseg.io.formats.gdal.session import Dataset
from bmsseg.io.messages import TRUNCATED
from bmsseg.io.nodata import unpacked
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Samples, Stored, choose_series

_COORDINATES = re.compile(r"(?i)(.*_(bnds|bounds)|(nav_)?(lat|lon|latitude|longitude))$")


def open_file(path: Path, options: ReadOptions) -> Stored:
    _check_complete(path)
    if '"' in str(path):
        raise UnreadableError("GDAL takes no quotation mark in its path; rename it or its folder")
    name = f'NETCDF:"{path}"'
    with Dataset(name, "netCDF").opened() as file:
        listed = [each.rpartition(":")[2] for each in file.subdatasets]
        listed = listed or [file.tags(band)["NETCDF_VARNAME"] for band in file.indexes[:1]]
    variables = [each for each in listed if not _COORDINATES.match(each)] or listed
    name += ":" + variables[choose_series(variables, options.series, "variables")]
    with opened_dataset(path, "netCDF", options, name) as (bands, raster):
        axes, shape = _further_dimensions(raster.tags(), raster.count)
    metadata = dict(bands.metadata)
    # Packing is only a way to store floats, which every NetCDF library undoes.
    scale, offset = (metadata.pop(key, [None])[0] for key in ("scale", "offset"))

    def read(box: Box) -> Samples:
        numbers = np.asarray(np.arange(bands.shape[-1]).reshape(shape)[box[:-2]])
        span = slice(int(numbers.min()), int(numbers.max()) + 1)
        planes = np.moveaxis(bands.read((*box[-2:], span)).values, -1, 0)[numbers - span.start]
        return Samples(planes)

    stored = replace(
        bands,
        axes=axes + "YX",
        shape=(*shape, *bands.shape[:2]),
        read=read,
        chunks=bands.chunks and (*[1] * len(shape), *bands.chunks[:2]),
        metadata=metadata,
    )
    return stored if scale is None else unpacked(stored, scale, offset)


def _check_complete(path: Path) -> None:
    """In a classic file, NetCDF's library takes a missing end for zeros. SciPy's does not."""
    if start_of(path).startswith((b"CDF\1", b"CDF\2")):
        from scipy.io import netcdf_file

        try:
            with path.open("rb") as file:
                netcdf_file(file, mmap=True).close()
        except (ValueError, IndexError):
            raise UnreadableError(TRUNCATED) from None


def _further_dimensions(tags: dict[str, Any], count: int) -> tuple[str, list[int]]:
    names = re.findall(r"[^{},]+", tags.get("NETCDF_DIM_EXTRA", ""))
    axes, shape = "", []
    for name in names:
        timed = " since " in tags.get(f"{name}#units", "")
        letter = "T" if timed else letter_of(name) or tags.get(f"{name}#axis", "c")
        if letter in "YX":
            raise UnreadableError(
                f"its dimension {name} comes before the last two; put rows and columns last, as "
                "with ncpdq -a, or open it with xarray and pass the variable to bmsseg.segment"
            )
        axes += "c" if letter in axes or letter not in "TZC" else letter
        size = re.match(r"\{(\d+)", tags.get(f"NETCDF_DIM_{name}_DEF", ""))
        shape.append(int(size[1]) if size else -1)
    try:
        return axes, list(np.empty(count, bool).reshape(shape).shape)
    except ValueError:  # dimensions without a variable of their own have no stated size
        return "c", [count]
