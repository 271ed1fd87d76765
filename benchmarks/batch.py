"""`bmsseg batch` as a whole process, with its default outputs, beside a plain OpenCV loop."""

import shutil
import subprocess
import sys
import time
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks import bsds
from benchmarks.measure import print_table, seconds
from benchmarks.startup import as_installed, python

# It writes one JPEG for each image; bmsseg writes the labels and two PNGs.
OPENCV_LOOP = """
import cv2, pathlib, sys
cv2.setNumThreads(1)
source, out = map(pathlib.Path, sys.argv[1:])
out.mkdir()
for path in sorted(source.iterdir()):
    cv2.imwrite(str(out / path.name), cv2.pyrMeanShiftFiltering(cv2.imread(str(path)), 8, 25))
"""


def fill(folder: Path, count: int) -> Path:
    """A folder of `count` photographs, with repeats where there are too few."""
    photos = [path for split in ("train", "val") for path in bsds.paths(split)]
    folder.mkdir()
    for index, path in enumerate(
        islice(cycle(photos or [bsds.PROJECT / "images/rocket.jpg"]), count)
    ):
        shutil.copy(path, folder / f"{index}.jpg")
    return folder


def batch(source: Path, jobs: int) -> list[str]:
    return ["-m", "bmsseg", "batch", str(source), "-o", f"{source}-{jobs}", "--jobs", str(jobs)]


def peak_megabytes(arguments: list[str]) -> float:
    """The most resident memory that a command and its workers held together."""
    command = [sys.executable, *arguments]
    process = psutil.Popen(command, cwd=bsds.PROJECT, env=as_installed(), stdout=subprocess.DEVNULL)
    peak = 0
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children()]))
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit("the batch failed")
    return peak / 1e6


def main(files: int = 300, few: int = 100, many: int = 1000) -> None:
    def timed(*arguments: object, repeats: int = 1) -> float:
        return seconds(lambda: python(*arguments, env=as_installed()), repeats)

    with TemporaryDirectory() as name:
        scratch = Path(name)
        timed(*batch(fill(scratch / "warm", 2), 1))
        photos = fill(scratch / "photos", files)
        loop = timed("-c", OPENCV_LOOP, photos, scratch / "opencv")
        one, two = (timed(*batch(photos, jobs), "--force", repeats=2) for jobs in (1, 2))
        rerun = timed(*batch(photos, 2), repeats=3)
        low, high = (peak_megabytes(batch(fill(scratch / f"n{n}", n), 2)) for n in (few, many))

    print_table(
        [f"{files} photographs", "Seconds", "Ratio", "Target"],
        [
            ("`imread`, `pyrMeanShiftFiltering`, `imwrite`", f"{loop:.1f}", "", ""),
            ("One job", f"{one:.1f}", f"{loop / one:.1f}× faster than that", "at least 3×"),
            ("Two jobs", f"{two:.1f}", f"{one / two:.2f}× faster than one", "at least 1.7×"),
            ("Nothing to do", f"{rerun:.2f}", f"{rerun / two:.3f} of two jobs", "under 0.1"),
        ],
    )
    print_table(
        ["Files", "Peak MB, two jobs, all processes", "Ratio", "Target"],
        [(few, f"{low:.0f}", "", ""), (f"{many:,}", f"{high:.0f}", f"{high / low:.2f}×", "flat")],
    )


if __name__ == "__main__":
    main()
