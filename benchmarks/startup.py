"""How long the whole command takes, warm and on its first run, beside importing Numba.

Given the folder of another release's source, it times that one's first run too.
"""

import os
import subprocess
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks import bsds
from benchmarks.measure import print_table, race, seconds


def as_installed() -> dict[str, str]:
    """An environment in which Python keeps its bytecode, as it does for an installed package."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def python(*arguments: object, env: Mapping[str, str], source: Path = bsds.PROJECT) -> None:
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=source, env=env, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)


def first_run(source: Path, *arguments: object) -> float:
    with TemporaryDirectory() as cache:
        env = {**as_installed(), "NUMBA_CACHE_DIR": cache}
        return seconds(partial(python, *arguments, env=env, source=source), repeats=1)


def main(rounds: int = 15) -> None:
    image = next(iter(bsds.paths("val")), bsds.PROJECT / "images" / "photo.png")
    sources = [bsds.PROJECT, *map(Path, sys.argv[1:])]
    with TemporaryDirectory() as scratch:
        run = partial(python, env={**as_installed(), "NUMBA_CACHE_DIR": f"{scratch}/cache"})
        segment = ("-m", "bmsseg", "segment", image, "-o", scratch, "--hs", 8, "--hr", 0.1)
        jobs = {
            "bmsseg segment": segment,
            "bmsseg segment --regions 12": (*segment, "--regions", 12),
        }
        commands = {
            'python -c "import numba"': ("-c", "import numba"),
            **jobs,
            "bmsseg --help": ("-m", "bmsseg", "--help"),
        }
        entrants = {name: lambda _, a=line: run(*a) for name, line in commands.items()}
        warm = race(entrants, range(rounds))
        peer = warm['python -c "import numba"']
        print_table(
            [f"Warm, on {image.name}", "Seconds", "Against importing Numba"],
            [(f"`{name}`", f"{time:.2f}", f"{time / peer:.2f}×") for name, time in warm.items()],
        )
        rows = []
        for name, line in jobs.items():
            times = [[first_run(source, *line) for source in sources] for _ in range(3)]
            rows.append([f"`{name}`", *(f"{median(own):.1f}" for own in zip(*times, strict=True))])
    print_table(["First run, compiling, in seconds", *map(str, sources)], rows)


if __name__ == "__main__":
    main()
