"""Which of a folder's files are images, which make up one together, and which are neither."""

import re
from pathlib import Path
from typing import NamedTuple

from bmsseg.io.catalogue import FORMATS, likely_format
from bmsseg.io.sidecars import SIDECAR_SUFFIXES, files_of, world_suffixes

# Nobody expects these to be segmented, so they pass without a word.
_NOTES = re.compile(
    r"(?i).*\.(txt|md|rst|csv|tsv|jsonl?|ya?ml|toml|ini|cfg|log|db|html?|py|ipynb|sh|xmp|rrd)"
    r"|DICOMDIR|README|LICEN[CS]E"
)
_UNKNOWN = "it is in no format that bmsseg reads; if it is an image, export it as TIFF"


class Found(NamedTuple):
    name: str  # of its file, or of its first
    path: Path
    series: str | None = None  # where `path` is the folder of several files
    members: tuple[Path, ...] = ()

    def files(self) -> list[Path]:
        return list(self.members) or files_of(self.path)


def find_images(paths: list[Path]) -> tuple[list[Found], dict[Path, str]]:
    """The images among one folder's files and stores, and the reason for each that is not read."""
    worlds = {ending for path in paths for ending in world_suffixes(path.suffix.lower())}
    silent = {*SIDECAR_SUFFIXES, *worlds}
    candidates = (p for p in paths if p.suffix.lower() not in silent and p.name != "DICOMDIR")
    formats = {path: likely_format(path) for path in candidates}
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
