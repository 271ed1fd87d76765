"""The cores and the memory that this process may use."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_ROOT = Path("/")


def available_cores(root: Path = _ROOT) -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([allowed or 1, *_cpu_quotas(root)])


def available_bytes(root: Path = _ROOT) -> int | None:
    """The least of the free memory, a control group's limit and `ulimit -v`, where known."""
    return min([*_free_memory(root), *_memory_limits(root), *_address_space()], default=None)


@cache
def keep_freed_memory() -> None:
    """Allocate one large block and free it. From then on, glibc keeps smaller ones for reuse.

    Otherwise every run would fault its working memory in again, which can take a fifth of the time.
    """
    import numpy as np

    np.empty(30 * 2**20, np.uint8)


def _control_groups(root: Path, controller: str) -> Iterator[tuple[Path, int]]:
    """The folder and the version of the process's control group, and of those above it."""
    lines = []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                yield root / "sys/fs/cgroup" / controllers / folder, 1 if controllers else 2


@cache
def _cpu_quotas(root: Path) -> list[int]:
    quotas = []
    for folder, version in _control_groups(root, "cpu"):
        names = ["cpu.max"] if version == 2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        with suppress(OSError, ValueError):  # "max" and -1 are no limit
            time, period = map(int, " ".join((folder / n).read_text() for n in names).split())
            if time > 0:
                quotas.append(math.ceil(time / period))
    return quotas


def _memory_limits(root: Path) -> Iterator[int]:
    for folder, version in _control_groups(root, "memory"):
        with suppress(OSError, ValueError):
            name = "memory.max" if version == 2 else "memory.limit_in_bytes"
            yield int((folder / name).read_text())


def _free_memory(root: Path) -> Iterator[int]:
    with suppress(OSError, IndexError):
        yield 1024 * int((root / "proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        return
    if sys.platform == "win32":
        import ctypes

        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which begins with its own size
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            yield status[2]
    with suppress(ImportError):  # it is installed on macOS, which has no simpler way
        import psutil

        yield psutil.virtual_memory().available
    with suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _address_space() -> Iterator[int]:
    with suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            yield limit
