"""Labels as NIfTI, which a medical viewer lays over the volume that they are of."""

import gzip
import json
from pathlib import Path

import nibabel
import numpy as np

from bmsseg._version import __version__
from bmsseg.base.units import MICROMETRE
from bmsseg.image.picture import Picture
from bmsseg.io.finding import RECORD_PREFIX
from bmsseg.io.writers.tiff_layout import labels_dtype

_FORMAT = 1
_UNITS = {"m": "meter", MICROMETRE: "micron"}
_LONGEST_SIDE = 2**15 - 1  # in NIfTI-1


def write_nifti(path: Path, labels: np.ndarray, source: Picture) -> None:
    """With a new header, so that nothing of the patient's comes along."""
    space = source.place.voxels
    assert space
    voxels = labels.astype(labels_dtype(int(labels.max()))).reshape(space.shape[::-1]).T
    kind = nibabel.Nifti1Image if max(space.shape) <= _LONGEST_SIDE else nibabel.Nifti2Image
    image = kind(voxels, None)
    header = image.header
    header.set_qform(space.qform, space.qform_code)  # it also sets the voxel's size
    header.set_sform(space.sform, space.sform_code)
    header.set_xyzt_units(_UNITS.get(source.unit or "", "mm"), "sec")
    header.set_intent("label")
    header["pixdim"][4] = source.interval or 1
    header["descrip"] = RECORD_PREFIX + json.dumps({"format": _FORMAT, "version": __version__})
    path.write_bytes(gzip.compress(image.to_bytes(), compresslevel=1, mtime=0))
