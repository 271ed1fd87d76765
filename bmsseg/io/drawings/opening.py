"""Tell whether a file holds outlines, and read them. Telling loads no library."""

import re
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from bmsseg.io.catalogue import start_of
from bmsseg.io.messages import printable, reading
from bmsseg.io.read_options import check_pixels
from bmsseg.io.text import decoded_text

if TYPE_CHECKING:
    from bmsseg.image.drawing import Drawing

SUFFIXES = ".roi", ".zip", ".json", ".geojson", ".gpkg", ".shp"
_SIGNATURES = {"imagej": rb"Iout|PK\x03\x04|PK\x05\x06", "gis": rb"SQLite format 3\0|\0\0\x27\x0a"}


def reader_of(path: Path) -> str | None:
    """The module that reads this file, if it is one of outlines."""
    with suppress(OSError):
        if path.is_file():
            start = start_of(path)
            found = (name for name, mark in _SIGNATURES.items() if re.match(mark, start))
            text = decoded_text(start).lstrip()  # a binary header may begin with a bracket's code
            is_json = text.startswith(("{", "[")) and "\0" not in text
            return next(found, "text" if is_json or path.suffix.lower().endswith("json") else None)
    return None


def read_drawing(path: Path, max_pixels: int | None) -> "Drawing":
    with reading(path):
        drawing = import_module(f"bmsseg.io.drawings.{reader_of(path)}").read(path)
        check_pixels(drawing.size or (), max_pixels)
    return replace(drawing, name=printable(path))
