"""`--settings`: a file whose keys stand for flags that were not given."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from bmsseg.base.options import CUTS, PIXEL_MAPS, SHIPPED_MODELS
from bmsseg.cli import flags
from bmsseg.io.messages import printable

option = click.option(
    "--settings",
    "settings_file",
    type=flags.PATH,
    metavar="FILE",
    help="Take options from this TOML file, as tune writes it; flags override it.",
)


def under_flags(path: Path | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """The flags of `segmentation_options`, with the file's values where none was given."""
    if path is None:
        return dict(given)
    from bmsseg.io.settings import read_settings

    stored: dict[str, Any] = {}
    for key, value, line in read_settings(path):
        try:
            name = _name_of(key, stored)
            stored[name] = _as_flag(name, value, path.parent)
        except (ValueError, TypeError, click.UsageError) as error:
            message = f"{printable(path)}, line {line}: {str(error).removeprefix('--')}"
            raise click.ClickException(message) from None
    typed = {name: text for name, text in given.items() if text is not None}
    if typed.keys() & CUTS:  # any of them overrides all
        stored = {name: text for name, text in stored.items() if name not in CUTS}
    return stored | typed


def write(path: Path, heading: Iterable[str], values: Mapping[str, Any]) -> None:
    from bmsseg.io.settings import write_settings

    if values.get("model") not in (None, *SHIPPED_MODELS):
        model = Path(os.path.relpath(values["model"], path.parent)).as_posix()
        values = {**values, "model": f"./{model}" if model in SHIPPED_MODELS else model}
    write_settings(path, heading, values, {n: flags.FIELDS[n].metadata["help"] for n in values})


def _name_of(key: str, earlier: Mapping[str, Any]) -> str:
    from difflib import get_close_matches

    word = key.lower().lstrip("-").replace("-", "_")
    name = f"n_{word}" if word in ("regions", "superpixels") else word
    if name not in flags.FIELDS:
        close = get_close_matches(word, flags.FIELDS, 1, 0.5)
        remedy = f"did you mean {close[0]}?" if close else "use those of segment, such as hs or hr"
        raise ValueError(f"there is no setting {key!r}: {remedy}")
    if name in earlier:
        raise ValueError(f"{name} is set a second time: keep one")
    return name


def _as_flag(name: str, value: Any, folder: Path) -> str | bool:
    """The value as it would be typed. Paths count from the file's folder."""
    if isinstance(flags.FIELDS[name].default, bool):
        if not isinstance(value, bool):
            raise TypeError(f"{name} must be true or false, without quotes, not {value!r}")
        return value
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    if name == "value_range" and isinstance(value, list) and list in map(type, value):
        text = str(value)
    if "\ufffd" in text:
        raise ValueError("this value is not UTF-8: save the file as that")
    if name in PIXEL_MAPS or (name == "model" and text not in (*SHIPPED_MODELS, "none")):
        if not (isinstance(value, str) and value.isprintable() and value):
            raise ValueError(f"{name} must be a path, in single quotes, not {value!r}")
        return os.path.join(folder, Path(text).expanduser())  # noqa: PTH118, which drops "./"
    flags.value_of(name, text)
    return text
