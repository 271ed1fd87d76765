"""A folder with one mask for each object, as in the Data Science Bowl."""

from pathlib import Path

import numpy as np

from bmsseg.base.errors import first_few, warn
from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import as_mask, header_of
from bmsseg.io.catalogue import dicom_files, is_store
from bmsseg.io.messages import printable
from bmsseg.io.read import read_image
from bmsseg.io.stacking import images_in


def is_plain_folder(path: Path) -> bool:
    """Whether it is a folder that is not one image."""
    return path.is_dir() and not is_store(path) and not any(dicom_files(path))


def read_object_masks(folder: Path) -> Picture:
    """Numbered in the natural order of their names. Where they overlap, the smaller one wins."""
    files = images_in(folder / "masks" if (folder / "masks").is_dir() else folder)
    header, pixels = None, []
    for file in files:
        picture = read_image(file, as_stored=True)
        header, inside = header or header_of(picture), as_mask(picture)
        values = picture.pixels[inside]
        if picture.pixels.shape[: inside.ndim] != header.pixels.shape[: inside.ndim]:
            raise ValueError(
                f"{printable(file)} has another size than {printable(files[0])}: the masks of one "
                "image must all have its size"
            )
        if (values != values[:1]).any():
            raise ValueError(
                f"{printable(file)} has several values, but each file in a folder of masks shows "
                "one object: give one file of labels, or pair the folder with one of images"
            )
        pixels.append(np.flatnonzero(inside))
    labels = np.zeros(inside.shape, np.int32)
    for index in np.argsort([-len(each) for each in pixels], stable=True):
        labels.flat[pixels[index]] = index + 1
    areas = np.bincount(labels.ravel(), minlength=len(files) + 1)[1:]
    if lost := [printable(file.name) for file, area in zip(files, areas, strict=True) if not area]:
        warn(f"in {printable(folder)}, these are empty or covered by others: {first_few(lost)}")
    assert header
    return Picture(pixels=labels, spacing=header.spacing, unit=header.unit)
