"""The command and the Python call that repeat what the page shows."""

import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any

from bmsseg.base.options import PIXEL_MAPS, Options
from bmsseg.io.layers import marks_objects
from bmsseg.io.messages import shown_name
from bmsseg.io.read_options import ReadOptions


def command(source_name: str, options: Options, flags: Sequence[str]) -> dict[str, str]:
    """`flags` are all but the bandwidths and the cut."""
    path = f"./{source_name}" if source_name.startswith("-") else source_name
    of_files = {f"--{name}" for name in PIXEL_MAPS}
    flags = [
        shown_name(word) if last in of_files else word for last, word in pairwise(["", *flags])
    ]
    bandwidths = ["--hs", written(options.hs), "--hr", written(options.hr)]
    plain = " ".join(map(_shell_word, ["bmsseg", "segment", path, *bandwidths, *flags]))
    return {"plain": plain, "beforeCount": f"{plain} --regions ", "afterCount": ""}


def python_call(
    source_name: str,
    options: Options,
    flags: Sequence[str],
    reading: ReadOptions | None = None,
    mask_aligned: bool = False,
) -> dict[str, str]:
    """A per-pixel map is read from the file that `flags` name, or else left as a variable."""
    given = reading.given() if reading else {}
    how = "".join(f", {name}={value!r}" for name, value in given.items())
    how = re.sub(r"(?<=[( ])(nan|-?inf)(?=[,)])", r'float("\1")', how)
    lines = ["import bmsseg", f"image = bmsseg.read_image({source_name!r}{how})"]
    arguments = ["image"]
    for option in fields(options):
        name, value = option.name, getattr(options, option.name)
        if name not in PIXEL_MAPS:
            differs = name in options.settings() and value != option.default
            if differs or name in ("hs", "hr"):
                arguments.append(f"{name}={_literal(value)}")
        elif value is not None:
            path = dict(pairwise(flags)).get(f"--{name}")
            outlines, path = path and marks_objects(Path(path)), path and shown_name(path)
            if outlines and name == "mask":
                lines.append(f"mask = {path!r}")
            elif path and name == "mask" and not mask_aligned:
                lines.append(f"mask = bmsseg.read_mask({path!r})")
            elif path:  # a `Picture` keeps its place
                lines.append(f"{name} = bmsseg.read_image({path!r}, as_stored=True)")
            arguments.append(f"{name}={name}")
    opened = "\n".join([*lines, f"seg = bmsseg.segment({', '.join(arguments)}"])
    return {"plain": f"{opened})", "beforeCount": f"{opened}, n_regions=", "afterCount": ")"}


def written(bandwidth: Any) -> str:
    """One number or several as the command takes them, with every digit that matters."""
    return ",".join(map(_literal, bandwidth if isinstance(bandwidth, tuple) else [bandwidth]))


def _literal(value: Any) -> str:
    return repr(value).removesuffix(".0")


def _shell_word(word: str) -> str:
    if os.name == "nt":  # both cmd and PowerShell take double quotes, and neither takes $'…'
        return word if re.fullmatch(r"[\w.:/\\-]+", word) else f'"{word}"'
    if word.isprintable():
        return shlex.quote(word)
    # Control codes and bytes that are not text survive neither a page nor a paste.
    plain = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in "\\'!" else f"\\{byte:03o}"
        for byte in os.fsencode(word)
    )
    return f"$'{''.join(plain)}'"
