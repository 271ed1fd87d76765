"""NIfTI-1 and NIfTI-2, through NiBabel. Their axes are reversed, so that columns come last."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from bmsseg.base.errors import UnreadableError, require
from bmsseg.base.units import MICROMETRE
from bmsseg.image.place import VoxelSpace
from bmsseg.io.catalogue import is_gzipped
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Stored, undecoded

_UNITS = {"meter": "m", "micron": MICROMETRE}  # viewers take any other as millimetres


def open_file(path: Path, options: ReadOptions) -> Stored:
    nibabel = require("nibabel", extra="medical", purpose="NIfTI")
    opened: Any = gzip.open if is_gzipped(path) else open
    with opened(path, "rb") as file:
        kind = nibabel.Nifti2Image if file.read(8).endswith(b"n+2\0") else nibabel.Nifti1Image
        file.seek(0)
        image = kind.from_stream(file)
    header, proxy = image.header, image.dataobj
    if not 2 <= len(image.shape) <= 5:
        raise UnreadableError(f"its shape is {image.shape}; an image has 2 to 5 axes")
    colours, scaled = proxy.dtype.names, (proxy.slope, proxy.inter) != (1, 0)
    dtype = np.result_type(proxy.dtype, np.float32) if scaled else proxy.dtype

    def decode() -> np.ndarray:
        with opened(path, "rb") as file:
            values = np.asarray(kind.from_stream(file).dataobj).T
            while file.read(2**24):  # at its end, gzip checks the sum
                pass
        return structured_to_unstructured(values) if colours else values.astype(dtype)

    space, time = header.get_xyzt_units()
    voxels = _space_of(header)
    # An array that was saved with no thought of its size has neither a unit nor a place.
    unplaced = np.array_equal(voxels.qform if voxels.affine is None else voxels.affine, np.eye(4))
    units = [*[None if unplaced and space == "unknown" else _UNITS.get(space, "mm")] * 3, time]
    lengths = {
        axis: (float(str(size)), unit)  # by its digits, or 0.3 would be 0.30000001
        for axis, size, unit in zip("XYZT", header.get_zooms(), units, strict=False)
    }
    axes, shape = "CTZYX"[-len(image.shape) :], image.shape[::-1]
    if colours:
        axes, shape, dtype = axes + "S", (*shape, len(colours)), np.dtype(np.uint8)
    return undecoded(decode, axes, shape, dtype, lengths=lengths, voxels=voxels)


def _space_of(header: Any) -> VoxelSpace:
    codes = int(header["qform_code"]), int(header["sform_code"])
    sides = np.abs(np.nan_to_num(header["pixdim"][1:4]))
    qform = header.get_qform() if codes[0] else np.diag([*np.where(sides > 0, sides, 1), 1.0])
    return VoxelSpace(qform, codes[0], header.get_sform(), codes[1])
