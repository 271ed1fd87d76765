"""Writing a table as CSV. A batch with nothing to do writes one, so NumPy is not imported."""

from collections.abc import Mapping
from numbers import Number
from pathlib import Path
from typing import Any

from bmsseg.io.messages import StrPath

Column = Any  # an array or a sequence

# Twelve digits are beyond any measurement, and several times quicker to print than all seventeen.
_NUMBER_FORMATS = {"b": "%d", "i": "%d", "u": "%d", "f": "%.12g"}
_ROWS_AT_ONCE = 10_000  # bounds the memory that Python's numbers take
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: StrPath, columns: Mapping[str, Column]) -> None:
    """Write equally long columns under their names, in UTF-8. None leaves a cell empty."""
    lengths = {len(column) for column in columns.values()}
    if len(lengths) != 1:
        raise ValueError(f"a table needs columns of one length, not of {sorted(lengths)}")
    row_format = ",".join(_number_format(column) or "%s" for column in columns.values()) + "\n"
    with Path(path).open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.write(",".join(map(_cell, columns)) + "\n")
        for start in range(0, lengths.pop(), _ROWS_AT_ONCE):
            chunk = [_values(column[start : start + _ROWS_AT_ONCE]) for column in columns.values()]
            file.write("".join(map(row_format.__mod__, zip(*chunk, strict=True))))


def _number_format(column: Column) -> str | None:
    return _NUMBER_FORMATS.get(column.dtype.kind) if hasattr(column, "dtype") else None


def _values(column: Column) -> list[Any]:
    return column.tolist() if _number_format(column) else [_cell(v) for v in column]


def _cell(value: Any) -> str:
    if value is None:
        return ""
    text = str(value)
    if isinstance(value, Number):
        return text
    if text.lstrip().startswith(_FORMULA_STARTS):
        text = "'" + text  # a spreadsheet would run it
    if any(mark in text for mark in ',;"\t\r\n'):  # some locales split cells at semicolons
        text = '"' + text.replace('"', '""') + '"'
    return text
