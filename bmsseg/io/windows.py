"""Opening a file for reading by windows. No pixel limit applies, as no call decodes it all."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from bmsseg.boxes import Box
from bmsseg.io.messages import StrPath, reading
from bmsseg.io.raster import NoWindowsError, Raster, bare_picture, stand_in
from bmsseg.io.signatures import file_format
from bmsseg.picture import Picture

_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")


def is_zarr(path: Path) -> bool:
    with reading(path):
        return any((path / mark).is_file() for mark in _ZARR_MARKS)


def open_raster(path: StrPath) -> Raster:
    """Open a TIFF file, a `.npy` file or a Zarr folder; for others, raise `NoWindowsError`."""
    path, opener = Path(path), _open_npy
    with reading(path):
        kind = "Zarr" if is_zarr(path) else file_format(path)
        if kind == "Zarr":
            from bmsseg.io.formats.zarr import open_zarr as opener
        elif kind == "TIFF":
            from bmsseg.io.tiff.windows import open_tiff as opener
        try:
            if kind not in ("Zarr", "TIFF", "NPY"):
                raise NoWindowsError(f"{kind} cannot be read by windows")
            raster = opener(path.resolve())  # workers have working folders of their own
        except NoWindowsError as error:
            refusal = error  # no fault of the file, so not for `reading` to reword
        else:
            return raster._replace(read=partial(_read_named, path, raster.read))
    raise refusal


def _read_named(path: Path, read: Callable[[Box], Picture], box: Box) -> Picture:
    with reading(path):
        return read(box)


def _open_npy(path: Path) -> Raster:
    from bmsseg.io.formats.npy import check_header

    check_header(path, None)
    mapped = np.load(path, "r")
    return Raster(
        bare_picture(stand_in(mapped.shape, mapped.dtype)),
        partial(_read_npy, path),
        (1,) * mapped.ndim,
    )


def _read_npy(path: Path, box: Box) -> Picture:
    # Mapped anew each time, or all that was ever read would stay resident.
    return bare_picture(np.array(np.load(path, "r")[box]))
