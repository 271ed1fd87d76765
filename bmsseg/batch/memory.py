"""How much memory this process may still take, and how much an image would."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# The peak of a run that writes the default outputs, as measured on 8-bit and on float RGB.
_BYTES_A_PIXEL, _COPIES_OF_THE_IMAGE = 28, 5
_PROGRAM_BYTES = 2**28  # Python, Numba and the blocks under way


def needed_bytes(pixels: int, image_bytes: int) -> int:
    """To segment an image in memory, and write its outputs."""
    return _PROGRAM_BYTES + _BYTES_A_PIXEL * pixels + _COPIES_OF_THE_IMAGE * image_bytes


def available_bytes(root: Path = Path("/")) -> int | None:
    """The least of the free memory, a container's or job's limit and `ulimit -v`, where known."""
    return min([*_system(root), *_cgroups(root), *_address_space()], default=None)


def _system(root: Path) -> Iterator[int]:
    with suppress(OSError, IndexError):
        yield 1024 * int((root / "proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        return
    with suppress(ImportError):  # it comes with the dask extra
        import psutil

        yield psutil.virtual_memory().available
    with suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _cgroups(root: Path) -> Iterator[int]:
    """The limits of the process's control group, in either version, and of those above it."""
    lines = []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # "max" is no limit
                yield int((root / "sys/fs/cgroup" / controllers / folder / name).read_text())


def _address_space() -> Iterator[int]:
    with suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            yield limit
