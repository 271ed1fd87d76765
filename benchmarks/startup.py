"""How long whole commands take: `python -m benchmarks.startup FOLDER`.

The folder holds the source of the release to compare with. Both take turns, on all cores.
"""

import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np
import tifffile
from PIL import Image

from benchmarks.bsds import PROJECT, ROOT
from benchmarks.measure import mosaic, print_table, seconds

PHOTO = PROJECT / "images" / "photo.png"
OPENCV = (
    "import cv2, sys; image = cv2.imread(sys.argv[1]); "
    "cv2.imwrite(sys.argv[2], cv2.pyrMeanShiftFiltering(image, 8, 25))"
)
SEGMENT = (
    "import bmsseg; from benchmarks import bsds, measure; "
    "call = {'': lambda photo: bmsseg.segment(photo, workers=1)}; "
    "print(measure.race(call, bsds.photographs(), 2)[''])"
)


def as_installed() -> dict[str, str]:
    """An environment in which Python keeps its bytecode, as it does for an installed package."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def python(*arguments: object, env: Mapping[str, str], source: Path = PROJECT) -> str:
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=source, env=env, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout


class Install:
    """A release, with a cache of compiled code that is empty at first."""

    def __init__(self, source: Path, scratch: str) -> None:
        self.source, self.folder = source, mkdtemp(dir=scratch)

    def time(self, *arguments: object) -> float:
        env = {**as_installed(), "NUMBA_CACHE_DIR": f"{self.folder}/cache"}
        return seconds(partial(python, *arguments, env=env, source=self.source), repeats=1)

    def call(self) -> float:
        """The mean milliseconds of `segment` on a photograph, on one thread."""
        env = {**os.environ, "NUMBA_CACHE_DIR": f"{self.folder}/cache", "BSDS500": str(ROOT)}
        return 1e3 * float(python("-c", SEGMENT, env=env, source=self.source))

    def segment(self, image: Path, *flags: object) -> float:
        return self.time("-m", "bmsseg", "segment", image, "-o", self.folder, *flags)


def _with_bands(count: int, scratch: str) -> Path:
    """Mixtures of the photograph's colours."""
    mixtures = np.random.default_rng(count).dirichlet(np.ones(3), count)
    bands = np.moveaxis(np.asarray(Image.open(PHOTO)) @ mixtures.T, -1, 0).astype(np.uint8)
    path = Path(scratch, f"{count}.tif")
    tifffile.imwrite(path, bands, photometric="minisblack", metadata={"axes": "CYX"})
    return path


def _row(name: str, pairs: list[list[float]]) -> list[str]:
    """Medians. That of the ratios is the one that a drift in the machine's pace changes least."""
    ratios = [ours / theirs for ours, theirs in pairs]
    spread = f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
    return [name, *(f"{median(own):.2f}" for own in zip(*pairs, strict=True)), spread]


def _rows(sources: list[Path], scratch: str) -> Iterator[list[str]]:
    warm = [Install(source, scratch) for source in sources]
    Image.fromarray(mosaic(3000, 4000)).save(large := Path(scratch, "large.jpg"), quality=90)
    for each in warm:
        for image, *flags in [(PHOTO, "--level", 0.5), [large], [_with_bands(4, scratch)]]:
            each.segment(image, *flags)

    yield _row("`segment` in Python, ms", [[each.call() for each in warm] for _ in range(5)])
    for flags, rounds in [((), 5), (("--level", 0.5), 3)]:
        times = [
            [Install(s, scratch).segment(PHOTO, *flags) for s in sources] for _ in range(rounds)
        ]
        yield _row(" ".join(["First run", *map(str, flags)]), times)
    images = [_with_bands(count, scratch) for count in range(5, 10)]
    yield _row("Yet another number of bands", [[e.segment(i) for e in warm] for i in images])
    yield _row("Warm", [[each.segment(PHOTO) for each in warm] for _ in range(21)])
    yield _row("12-megapixel JPEG", [[each.segment(large) for each in warm] for _ in range(11)])
    script = partial(warm[0].time, "-c", OPENCV, PHOTO, f"{scratch}/filtered.png")
    yield _row("Warm, against OpenCV", [[warm[0].segment(PHOTO), script()] for _ in range(21)])


def main() -> None:
    sources = [PROJECT, Path(sys.argv[1])]
    with TemporaryDirectory() as scratch:
        print_table(
            ["Command", "Ours, s", "Theirs, s", "Time against theirs"], _rows(sources, scratch)
        )
        fresh = Install(PROJECT, scratch)
        first, again = (fresh.time("-m", "bmsseg", "compile") for _ in range(2))
        size = sum(file.stat().st_size for file in Path(fresh.folder).rglob("*.code"))
    print(f"\n`bmsseg compile`: {first:.0f} s, and {again:.0f} s again; {size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
