"""The `bmsseg` command. Importing it does not load NumPy."""

import gc
import os
import sys
from io import TextIOWrapper

from bmsseg.cli.interrupts import stopping_promptly

# Imports and the compiler make many objects that last. Searching them for garbage, as they come
# and again at exit, would take longer than segmenting a photograph.
_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def main() -> None:
    """Run the command line, and exit."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # The work has threads of its own; NumPy's would only spin beside them while it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if sys.stderr is None:  # closed by `2>&-`
        sys.stderr = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")
    with stopping_promptly():
        from bmsseg.cli.commands import run

        status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
