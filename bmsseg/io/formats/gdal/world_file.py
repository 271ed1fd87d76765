"""World files. GDAL ignores one with a byte-order mark, and takes 500,000.00 for 500."""

import re
from pathlib import Path

from rasterio import Affine

from bmsseg.io.messages import notice
from bmsseg.io.text import decoded_text

_EITHER = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}$")  # a decimal comma, or one between thousands
_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019\xa0\u202f](?=\d{3}(?!\d))")
_LONGEST = 2**16  # bytes


def read_world_file(path: Path, height: float, width: float) -> Affine | None:
    """None, with a notice, unless it is six numbers that can be read in only one way.

    `height` and `width` are those of a pixel of the level that is read, in full-size pixels.
    """
    with path.open("rb") as file:
        text = decoded_text(file.read(_LONGEST)).replace("\N{MINUS SIGN}", "-").strip("\x1a")
    lines = (_BETWEEN_THOUSANDS.sub("", line).split() for line in text.splitlines())
    words = [line[0] for line in lines if line][:6]
    marks = {mark for word in words if not _EITHER.match(word) for mark in _decimal_mark(word)}
    if len(marks) != 1 and (unclear := [word for word in words if _EITHER.match(word)]):
        notice(
            f"{path.name} is ignored, as the comma in {unclear[0]} may part decimals or "
            "thousands; write its numbers as 500000.25"
        )
        return None
    try:
        a, d, b, e, x, y = (_number(word, "," in marks) for word in words)
    except ValueError:
        a = d = b = e = x = y = 0
    if not 0 < abs(a * e - b * d) < float("inf"):
        notice(f"{path.name} is not a world file of six numbers, and is ignored")
        return None
    x, y = x - (a + b) / 2, y - (d + e) / 2  # the file gives the first pixel's centre
    return Affine(a * width, b * height, x, d * width, e * height, y)


def _decimal_mark(word: str) -> str:
    """The one that a number shows its writer to use, if any."""
    marks = re.findall("[.,]", word)
    if len(marks) > 1 and len(set(marks)) == 1:  # they part thousands
        return "." if marks[0] == "," else ","
    return marks[-1] if marks else ""


def _number(word: str, with_commas: bool) -> float:
    comma = with_commas if _EITHER.match(word) else _decimal_mark(word) == ","
    return float(word.replace(".", "").replace(",", ".") if comma else word.replace(",", ""))
