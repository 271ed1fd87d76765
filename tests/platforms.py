"""What not every operating system has."""

import os
import signal

import pytest

WINDOWS = os.name == "nt"
KILL = signal.SIGTERM if WINDOWS else signal.SIGKILL  # on Windows, that ends a process at once
needs_posix = pytest.mark.skipif(WINDOWS, reason="needs POSIX's signals, links or file names")
needs_windows = pytest.mark.skipif(not WINDOWS, reason="is about Windows")
NOT_FOUND = "(No such file|(File|Path) not found|The system cannot find)"  # as a pattern


def slashed(text):
    """With the separator of POSIX in its paths."""
    return text.replace(os.sep, "/")
