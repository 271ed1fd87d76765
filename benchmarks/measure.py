"""Timing and reporting shared by the benchmarks."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from benchmarks import bsds


def seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The least wall time of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def race(
    entrants: Mapping[str, Callable[[Any], Any]], inputs: Sequence[Any], repeats: int = 1
) -> dict[str, float]:
    """Mean seconds an input. Entrants are warmed, then take turns, so that drift hits all alike."""
    for entrant in entrants.values():
        entrant(inputs[0])
    times = dict.fromkeys(entrants, 0.0)
    for item in inputs:
        for name, entrant in entrants.items():
            times[name] += seconds(lambda e=entrant, i=item: e(i), repeats) / len(inputs)
    return times


def peak_bytes(code: str) -> int:
    """The peak resident memory of a fresh Python that runs `code`."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", code + report],
        cwd=bsds.PROJECT,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    )
    return 1024 * int(done.stdout.split()[-1])


def one_thread() -> dict[str, str]:
    """An environment in which numerical libraries keep to one thread."""
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    return {**os.environ, **dict.fromkeys(names, "1")}


def mosaic(rows: int, columns: int, photos: Sequence[np.ndarray] | None = None) -> np.ndarray:
    """Photographs laid side by side, at their own resolution."""
    photos = [
        p if p.shape[0] < p.shape[1] else p.swapaxes(0, 1) for p in photos or bsds.photographs()
    ]
    height, width = (min(photo.shape[axis] for photo in photos) for axis in (0, 1))
    canvas = np.empty((rows, columns, 3), np.uint8)
    corners = [(y, x) for y in range(0, rows, height) for x in range(0, columns, width)]
    for index, (y, x) in enumerate(corners):
        place = canvas[y : y + height, x : x + width]
        place[:] = photos[index % len(photos)][: place.shape[0], : place.shape[1]]
    return canvas


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, a row as soon as it is measured."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
