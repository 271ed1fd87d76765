"""Writing a table as CSV. A batch with nothing to do writes one, so NumPy is not imported."""

from codecs import BOM_UTF8
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from numbers import Number
from pathlib import Path
from shutil import copyfileobj
from typing import Any

from bmsseg.io.messages import StrPath

_Column = Any  # an array or a sequence

# Twelve digits are beyond any measurement, and several times quicker to print than all seventeen.
_NUMBER_FORMATS = {"b": "%d", "i": "%d", "u": "%d", "f": "%.12g"}
_ROWS_AT_ONCE = 10_000  # bounds the memory that Python's numbers take
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: StrPath, columns: Mapping[str, _Column], *, append: bool = False) -> None:
    """Write equally long columns under their names, in UTF-8. None leaves a cell empty."""
    lengths = {len(column) for column in columns.values()}
    if len(lengths) != 1:
        raise ValueError(f"a table needs columns of one length, not of {sorted(lengths)}")
    row_format = ",".join(_number_format(column) or "%s" for column in columns.values()) + "\n"
    mode = "a" if append else "w"
    with Path(path).open(mode, encoding="utf-8", errors="backslashreplace", newline="") as file:
        if not append:
            file.write(",".join(map(_cell, columns)) + "\n")
        for start in range(0, lengths.pop(), _ROWS_AT_ONCE):
            chunk = [_values(column[start : start + _ROWS_AT_ONCE]) for column in columns.values()]
            file.write("".join(map(row_format.__mod__, zip(*chunk, strict=True))))


def join_tables(path: Path, key: str, tables: Mapping[str, Path]) -> Collection[tuple[str, ...]]:
    """One table from those that `write_csv` made of numbers. The first column says from which.

    It gives their different lists of columns.
    """
    import csv

    headers = {}
    for name, table in tables.items():
        with table.open(encoding="utf-8") as file:
            headers[name] = next(csv.reader(file), [])
    columns = list(dict.fromkeys(column for header in headers.values() for column in header))
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as out:
        out.write(",".join(map(_cell, [key, *columns])) + "\n")
        for name, table in tables.items():
            start = _cell(name) + ","
            with table.open(encoding="utf-8") as file:
                header = next(rows := csv.reader(file), [])
                lines = file if header == columns else _rearranged(rows, header, columns)
                out.writelines(start + line for line in lines)
    return dict.fromkeys(map(tuple, headers.values()))


def _rearranged(rows: Iterable[list[str]], header: list[str], columns: list[str]) -> Iterator[str]:
    """Numbers need no quotes, and `csv.writer` takes as long to find that as all else here."""
    places = [header.index(name) if name in header else len(header) for name in columns]
    for row in rows:
        row.append("")
        line = ",".join(cells := [row[place] for place in places])
        if line.count(",") >= len(cells) or '"' in line:
            line = ",".join(map(_quoted, cells))
        yield line + "\n"


def for_excel(final: Path) -> Path:
    return final.with_suffix(".excel.csv")


def copy_for_excel(
    written: Path, final: Path, stage: Callable[[Path], Path], texts: Iterable[str]
) -> None:
    """Excel garbles UTF-8 without a byte-order mark, and scripts stumble over one."""
    with written.open("rb") as plain:
        header = plain.readline()  # with the names of bands
    if not (header.isascii() and all(text.isascii() for text in texts)):
        with written.open("rb") as plain, stage(for_excel(final)).open("wb") as marked:
            marked.write(BOM_UTF8)
            copyfileobj(plain, marked)


def _number_format(column: _Column) -> str | None:
    """A masked array is the user's own, and keeps its gaps and all its digits."""
    plain = hasattr(column, "dtype") and not hasattr(column, "mask")
    return _NUMBER_FORMATS.get(column.dtype.kind) if plain else None


def _values(column: _Column) -> list[Any]:
    values = column.tolist() if hasattr(column, "dtype") else column
    return values if _number_format(column) else list(map(_cell, values))


def _cell(value: Any) -> str:
    if value is None:
        return ""
    text = str(value)
    if isinstance(value, Number):
        return text
    if text.lstrip().startswith(_FORMULA_STARTS):
        text = "'" + text  # a spreadsheet would run it
    return _quoted(text)


def _quoted(text: str) -> str:
    if any(mark in text for mark in ',;"\t\r\n'):  # some locales split cells at semicolons
        text = '"' + text.replace('"', '""') + '"'
    return text
