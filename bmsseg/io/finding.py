"""Which of a folder's files are images, which make up one together, and which are neither."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bmsseg.io.catalogue import FORMATS, envi_cube_of, likely_format, output_stem, start_of
from bmsseg.io.messages import shown_name
from bmsseg.io.sidecars import SIDECAR_SUFFIXES, files_of, world_suffixes

# Nobody expects these to be segmented, so they pass without a word.
_NOTES = re.compile(
    r"(?i).*\.(txt|md|rst|csv|tsv|jsonl?|ya?ml|toml|ini|cfg|log|db|html?|py|ipynb|sh|xmp|rrd)"
    r"|DICOMDIR|README|LICEN[CS]E"
)
_UNKNOWN = "it is in no format that bmsseg reads; if it is an image, export it as TIFF"

RECORD_PREFIX = "bmsseg="  # starts the settings in the description of a file of labels

# How the stems of labels end: any program's, and only Cellpose's and bmsseg's.
LABELS = re.compile(r"[._ -](cp_masks|masks?|labels?|gt|seg|rois?|roiset|regions|polygons)$")
KNOWN_LABELS = re.compile(r"(_cp_masks|\.labels)$")
_GUID = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
# How their stems end: of bmsseg, of Cellpose, and of ImageXpress.
_PICTURES = re.compile(
    r"\.(cells|mean|overlay|filtered|contours|preview|cutout|trace)$"
    r"|_(outlines|flows|dp|cp_output|cp_cellprob)(_cp_masks)?$"
    rf"|_thumb({_GUID})?$"
)
_OF_AN_ORIGINAL = re.compile(rf"(_cp_masks|\.labels|{_GUID})$")


class Found(NamedTuple):
    name: str  # of its file, or of its first
    path: Path
    series: int | str | None = None  # a number in the file, or a name where `path` is a folder
    members: tuple[Path, ...] = ()  # the slices of that series, or the files of a stack
    labels: Path | None = None  # another tool's, to be measured; `path` is this if it has no image

    @classmethod
    def at(cls, path: Path) -> "Found":
        return cls(shown_name(path), path)

    def files(self) -> list[Path]:
        """Every file whose change would change the result."""
        own = [file for member in self.members or [self.path] for file in files_of(member)]
        if self.labels is None:
            return own
        if self.labels.is_dir():
            return own + [file for file in self.labels.rglob("*") if file.is_file()]
        parts = [self.labels.with_suffix(end) for end in (".dbf", ".prj")]  # of a shapefile
        return own + files_of(self.labels) + [part for part in parts if part.is_file()]

    def stem(self) -> str:
        """What its outputs are called, unless another image has that name too."""
        if isinstance(self.series, int):
            return f"{output_stem(self.path)}.series{self.series}"
        stem = output_stem(Path(self.name))
        return stem.removesuffix(".labels") if self.labels == self.path else stem


def natural_key(text: str) -> tuple[list[Any], str]:
    """A key for `sorted` that puts t2 before t10."""
    parts = re.split(r"(\d+)", text.casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], text


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: natural_key(str(path)))


def find_images(paths: list[Path]) -> tuple[list[Found], dict[Path, str]]:
    """The images among one folder's files and stores, and the reason for each that is not read."""
    worlds = {ending for path in paths for ending in world_suffixes(path.suffix.lower())}
    silent = {*SIDECAR_SUFFIXES, *worlds}
    candidates = (p for p in paths if p.suffix.lower() not in silent and p.name != "DICOMDIR")
    formats = {path: likely_format(path) for path in candidates}
    for header in [path for path, known in formats.items() if known is FORMATS["ENVI"]]:
        if envi_cube_of(header) not in (header, None):  # the two files are one image
            del formats[header]
    slices = [path for path, known in formats.items() if known is FORMATS["DICOM"]]
    images = _volumes(slices) if slices[1:] else []
    taken = {member for image in images for member in image.members}
    images += [
        Found(path.name, path) for path, known in formats.items() if known and path not in taken
    ]
    others = [path for path, known in formats.items() if not known and path.is_file()]
    return images, {path: _UNKNOWN for path in others if not _NOTES.fullmatch(path.name)}


def _volumes(paths: list[Path]) -> list[Found]:
    from bmsseg.io.formats.dicom.series import group_series

    try:
        groups = [[each.path for each in group] for group in group_series(paths)[0]]
    except ImportError:  # which opening the folder will say, once
        groups = [paths]
    return [Found(g[0].name, g[0].parent, g[0].name, tuple(g)) for g in groups if g[1:]]


def are_own_labels(path: Path) -> bool:
    """Whether bmsseg wrote them, as the start of their description tells."""
    with suppress(OSError):
        return path.is_file() and f'{RECORD_PREFIX}{{"format"'.encode() in start_of(path)
    return False


def without_by_products(files: Sequence[Path], labels: re.Pattern[str] | None) -> list[Path]:
    """Of one folder. A name alone is not enough: the file that it was made of must be there too.

    Those whose stems end as `labels` says go as well.
    """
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
