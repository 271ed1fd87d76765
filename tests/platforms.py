"""What not every operating system has."""

import os
import signal
from importlib import import_module
from importlib.util import find_spec

import pytest

WINDOWS = os.name == "nt"
KILL = signal.SIGTERM if WINDOWS else signal.SIGKILL  # on Windows, that ends a process at once
needs_posix = pytest.mark.skipif(WINDOWS, reason="needs POSIX's signals, links or file names")
needs_windows = pytest.mark.skipif(not WINDOWS, reason="is about Windows")
czi = import_module("pylibCZIrw.czi") if find_spec("pylibCZIrw") else None
needs_czi = pytest.mark.skipif(not czi, reason="pylibCZIrw has no wheel for this Python")
NOT_FOUND = "(No such file|(File|Path) not found|The system cannot find)"  # as a pattern


def slashed(text):
    """With the separator of POSIX in its paths."""
    return text.replace(os.sep, "/")
