"""Settings files: TOML, with a key for each option, however an editor has saved it."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bmsseg.base.errors import UnreadableError
from bmsseg.io.messages import printable, reading
from bmsseg.io.text import decoded_text

_FORMAT = 1
_LARGEST = 2**20  # bytes
_EXAMPLES = "write one setting a line, such as hr = 0.05, merge = false or model = 'cells.npz'"


class Setting(NamedTuple):
    key: str
    value: Any
    line: int


def read_settings(path: Path) -> list[Setting]:
    """What the keys mean is left to the caller. A file that names no format has the first."""
    with reading(path):
        with path.open("rb") as file:
            text = _decoded(file.read(_LARGEST + 1))
        if not text.strip():
            raise UnreadableError(f"it is empty: {_EXAMPLES}")
        lines = re.split(r"\r\n?|\n", text.rstrip("\x1a"))
        settings = [
            Setting(key, value, _line_of(key, lines)) for key, value in _parsed(lines).items()
        ]
        for key, value, line in settings:
            if key == "format" and value != _FORMAT:
                newer = isinstance(value, int) and value > _FORMAT
                raise UnreadableError(
                    f"line {line} gives the format {value!r}, and this bmsseg reads {_FORMAT}: "
                    + ("upgrade bmsseg" if newer else f"write format = {_FORMAT}")
                )
            if isinstance(value, dict):
                raise UnreadableError(f"line {line} starts a table, but settings stand in none")
        return [setting for setting in settings if setting.key != "format"]


def write_settings(
    path: Path, heading: Iterable[str], values: Mapping[str, Any], remarks: Mapping[str, str]
) -> None:
    lines = [*(f"# {printable(line)}" for line in heading), f"format = {_FORMAT}"]
    for key, value in values.items():
        lines += ["", f"# {remarks[key]}", f"{key} = {_as_toml(value)}"]
    path.write_text("\n".join([*lines, ""]), "utf-8")


def _as_toml(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, float):
        return repr(value)  # also nan and inf
    return json.dumps("none" if value is None else value, ensure_ascii=False)


def _decoded(content: bytes) -> str:
    # Bytes of a legacy code page do no harm in a comment; in a value they are refused later.
    text = decoded_text(content)
    if len(content) > _LARGEST or "\0" in text:
        raise UnreadableError("it is no settings file: give the TOML that bmsseg tune wrote")
    return text


def _parsed(lines: list[str]) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join([*lines, ""]))
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).partition(" (at ")
        named = re.match(r"line (\d+)", place)
        line = int(named[1]) if named else max(n for n, text in enumerate(lines, 1) if text.strip())
        quoted = lines[line - 1].strip()[:60]
        if cause == "Cannot overwrite a value":
            fault = "sets its key again: keep one"
        else:
            fault = f"is not TOML: {_EXAMPLES}"
        raise UnreadableError(f"line {line}, {quoted!r}, {fault}") from None


def _line_of(key: str, lines: list[str]) -> int:
    start = re.compile(rf"""[\s\[]*["']?{re.escape(key)}["']?\s*[=.\]]""")
    return next((number for number, line in enumerate(lines, 1) if start.match(line)), 1)
