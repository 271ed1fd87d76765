"""What outputs call a file. They are passed on, and so never say which folders the user has."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from bmsseg.io.messages import StrPath, printable

# The folders of any absolute path, such as a library puts into its errors.
_ABSOLUTE = r"""(?:[A-Za-z]:|\\)?[\\/](?:[^\\/:'",]*[^\\/:'",\s][\\/])+"""


def shown_name(path: StrPath) -> str:
    path = Path(path)
    return path.name if path.name not in ("", "..") else path.resolve().name


def without_folders(message: str, folders: Iterable[Path]) -> str:
    """With each path counted from one of `folders`, or else cut down to its name."""
    known = {f"{each}{os.sep}" for folder in folders for each in (folder, folder.resolve())}
    starts = [re.escape(printable(each)) for each in sorted(known, key=len, reverse=True)]
    return re.sub(rf"""(?<![^\s'"(:=])(?:{"|".join([*starts, _ABSOLUTE])})""", "", message)
