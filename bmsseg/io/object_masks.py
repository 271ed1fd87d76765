"""A folder with one mask for each object, as in the Data Science Bowl."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bmsseg.base.errors import first_few, warn
from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import as_mask, header_of
from bmsseg.inputs.overlaps import whole_layers
from bmsseg.io.catalogue import dicom_files, is_store
from bmsseg.io.drawings.opening import reader_of
from bmsseg.io.messages import printable
from bmsseg.io.read import read_image
from bmsseg.io.stacking import images_in
from bmsseg.regions.background import with_background_0
from bmsseg.regions.scatter import scattered_labels


def is_plain_folder(path: Path) -> bool:
    """Whether it is a folder that is not one image."""
    return path.is_dir() and not is_store(path) and not any(dicom_files(path))


def masks_in(folder: Path) -> list[Path]:
    if any(folder.iterdir()) and all(map(reader_of, folder.glob("[!.]*"))):
        raise ValueError(
            f"{printable(folder)} has files of outlines, and an image takes only one: save all its "
            "outlines together, as Fiji's ROI Manager does in a zip"
        )
    return images_in(folder / "masks" if (folder / "masks").is_dir() else folder)


def read_object_masks(files: Sequence[Path]) -> tuple[Picture, list[np.ndarray]]:
    """Numbered in their order, with the smaller on top; and the `whole_layers` of the others."""
    header, pixels, folder = None, [], printable(files[0].parent)
    for file in files:
        picture = _read(file)
        header, inside = header or header_of(picture), as_mask(picture)
        if picture.pixels.shape[: inside.ndim] != header.pixels.shape[: inside.ndim]:
            raise ValueError(
                f"{printable(file)} has another size than {printable(files[0])}: the masks of one "
                "image must all have its size"
            )
        if _differ(picture.pixels[inside]):
            raise ValueError(
                f"{printable(file)} has several values, but each file in a folder of masks shows "
                "one object: give one file of labels, pair the folder with one of images, or "
                "give a file for each frame or plane (--stack)"
            )
        pixels.append(np.flatnonzero(inside))
    labels = np.zeros(inside.shape, np.int32)
    for index in np.argsort([-len(each) for each in pixels], stable=True):
        labels.flat[pixels[index]] = index + 1
    if empty := [printable(f.name) for f, own in zip(files, pixels, strict=True) if not len(own)]:
        warn(f"in {folder}, these are empty: {first_few(empty)}")
    assert header
    layers = whole_layers(labels, enumerate(pixels, 1), folder)
    return Picture(pixels=labels, spacing=header.spacing, unit=header.unit), layers


def shows_several(file: Path) -> bool:
    """Whether a mask has more than one object."""
    picture = _read(file)
    inside = as_mask(picture)
    return _differ(picture.pixels[inside]) or len(scattered_labels(inside)) > 0


def _differ(values: np.ndarray) -> bool:
    return bool((values != values[:1]).any())


def _read(file: Path) -> Picture:
    return with_background_0(read_image(file, as_stored=True), printable(file), "file", tell=False)
