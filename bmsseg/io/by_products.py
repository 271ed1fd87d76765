"""The files that programs leave beside an image, and that are no images to work on."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bmsseg.io.catalogue import output_stem, start_of

LABELS = re.compile(r"[._ -](cp_masks|masks?|labels?|gt|seg|rois?|roiset|regions|polygons)$")
_GUID = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
# How their stems end: of bmsseg, of Cellpose, and of ImageXpress.
_PICTURES = re.compile(
    r"\.(cells|mean|overlay|filtered|contours|preview|cutout|trace)$"
    r"|_(outlines|flows|dp|cp_output|cp_cellprob)(_cp_masks)?$"
    rf"|_thumb({_GUID})?$"
)
_MASKS = re.compile(r"(_cp_masks|\.labels)$")
_OF_AN_ORIGINAL = re.compile(rf"(_cp_masks|\.labels|{_GUID})$")


def are_own_labels(path: Path) -> bool:
    """Whether bmsseg wrote them, as the start of their description tells."""
    with suppress(OSError):
        return path.is_file() and b'bmsseg={"format"' in start_of(path)
    return False


def without_by_products(
    files: Sequence[Path], *, masks: bool, any_labels: bool = False
) -> list[Path]:
    """Of one folder. A name alone is not enough: the file that it was made of must be there too.

    With `masks`, Cellpose's and bmsseg's labels go as well; with `any_labels`, all named as labels.
    """
    labels = LABELS if any_labels else _MASKS if masks else None
    stems = {file: output_stem(file).lower() for file in files}
    own, names = set(stems.values()), {file.name for file in files}
    originals = own | {_OF_AN_ORIGINAL.sub("", stem) for stem in own}

    def is_one(file: Path, stem: str) -> bool:
        if found := _PICTURES.search(stem):
            return stem[: found.start()] in originals
        if file.name.endswith("_seg.npy"):  # Cellpose's pickle
            return stem.removesuffix("_seg") in originals
        if file.name.endswith(".labels.nii.gz"):
            return file.name.replace(".nii.gz", ".tif") in names
        return bool(labels and (found := labels.search(stem)) and stem[: found.start()] in own)

    return [file for file, stem in stems.items() if not is_one(file, stem)]
