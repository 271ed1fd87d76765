"""How long the whole command takes, warm and on its first run, beside importing Numba."""

import os
import subprocess
import sys
from collections.abc import Mapping
from functools import partial
from tempfile import TemporaryDirectory

from benchmarks import bsds
from benchmarks.measure import print_table, race, seconds


def as_installed() -> dict[str, str]:
    """An environment in which Python keeps its bytecode, as it does for an installed package."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def python(*arguments: object, env: Mapping[str, str]) -> None:
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=bsds.PROJECT, env=env, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)


def main(rounds: int = 15) -> None:
    image = next(iter(bsds.paths("val")), bsds.PROJECT / "images" / "photo.png")
    with TemporaryDirectory() as scratch:
        run = partial(python, env={**as_installed(), "NUMBA_CACHE_DIR": f"{scratch}/cache"})
        segment = ("-m", "bmsseg", "segment", image, "-o", scratch, "--hs", 8, "--hr", 0.1)
        commands = {
            'python -c "import numba"': (("-c", "import numba"), ""),
            "bmsseg segment": (segment, "at most 3×"),
            "bmsseg segment --regions 12": ((*segment, "--regions", 12), ""),
            "bmsseg --help": (("-m", "bmsseg", "--help"), ""),
        }
        run("-c", "import numba, tifffile, imagecodecs, bmsseg.cli.commands")  # writes bytecode
        first = seconds(lambda: run(*segment), repeats=1)
        first_cut = seconds(lambda: run(*segment, "--regions", 12), repeats=1)
        entrants = {name: lambda _, a=line: run(*a) for name, (line, _) in commands.items()}
        warm = race(entrants, range(rounds))

    peer = warm['python -c "import numba"']
    print_table(
        [f"Warm, on {image.name}", "Seconds", "Against importing Numba", "Target"],
        [
            (f"`{name}`", f"{time:.2f}", f"{time / peer:.2f}×", commands[name][1])
            for name, time in warm.items()
        ],
    )
    print_table(
        ["First run, with compilation", "Seconds", "Target"],
        [
            ("`bmsseg segment`", f"{first:.1f}", "at most 25 s"),
            ("then with `--regions 12`", f"{first_cut:.1f}", ""),
        ],
    )


if __name__ == "__main__":
    main()
