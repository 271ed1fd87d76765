"""Time and memory of `bmsseg segment --tiled`, beside memory, a cluster and Orfeo ToolBox.

    python -m benchmarks.tiled [MEGAPIXELS ...]

The sizes are 100 and 1000 by default, which takes some 25 minutes and 4 GB of disk. The
first size must fit in memory.
"""

import argparse
import itertools
import json
import math
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import tifffile

import bmsseg
from benchmarks import bsds
from benchmarks.measure import mosaic, one_thread, print_table, seconds
from bmsseg.base.machine import available_cores

_TILE = 512
_PATTERN = 3210, 4810  # a hundred photographs; no multiple of a block, so no two blocks are alike
_OTB = "otbcli_LargeScaleMeanShift"


class Run(NamedTuple):
    seconds: float
    peak: int  # resident bytes, of all processes together
    regions: int = 0


def side_of(megapixels: float) -> int:
    return math.ceil(math.sqrt(megapixels * 1e6))


def write_mosaic(path: Path, side: int) -> Path:
    """A tiled, compressed BigTIFF, made without ever holding it."""
    pattern = mosaic(*_PATTERN)

    def tiles() -> Iterator[np.ndarray]:
        for y in range(0, side, _TILE):
            band = pattern.take(range(y, y + _TILE), 0, mode="wrap")
            for x in range(0, side, _TILE):
                yield band.take(range(x, x + _TILE), 1, mode="wrap")

    storage = {"compression": "zlib", "compressionargs": {"level": 1}, "buffersize": 2**25}
    shape = {"shape": (side, side, 3), "dtype": np.uint8, "tile": (_TILE, _TILE)}
    tifffile.imwrite(path, tiles(), bigtiff=True, photometric="rgb", **shape, **storage)
    return path


def resident(processes: Sequence[psutil.Process]) -> int:
    total = 0
    for process in processes:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total


def watch(command: Sequence[Any], beside: Sequence[Any] = (), **how: Any) -> tuple[Run, str]:
    """Run a command, and sample its memory with that of the processes `beside` it."""
    with tempfile.TemporaryFile("w+") as output:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(list(map(str, command)), cwd=bsds.PROJECT, stdout=output, **how)
        for sample in itertools.takewhile(lambda _: process.poll() is None, itertools.count()):
            if sample % 40 == 0:  # listing children takes time from the workers
                children = process.children(recursive=True)
            peak = max(peak, resident([process, *children, *beside]))
            time.sleep(0.05)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command[0])
        output.seek(0)
        return Run(time.perf_counter() - start, peak), output.read()


def segment(image: Path, *flags: Any, beside: Sequence[Any] = ()) -> Run:
    """The whole command, which writes labels, mean image and table."""
    command = [sys.executable, "-m", "bmsseg", "segment", image, "-o", image.parent / "out"]
    run, printed = watch([*command, "--tiled", "--json", "--quiet", *flags], beside)
    return run._replace(regions=json.loads(printed)["regions"])


@contextmanager
def cluster(workers: int, folder: Path) -> Iterator[tuple[str, list[psutil.Popen]]]:
    """The address and the processes of a scheduler and its workers, each of one thread."""
    from distributed import Client

    file = folder / "scheduler.json"
    file.unlink(missing_ok=True)
    local = ["--scheduler-file", str(file), "--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    roles = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * workers]
    how = {"cwd": bsds.PROJECT, "env": one_thread(), "stderr": subprocess.DEVNULL}
    processes = [psutil.Popen([sys.executable, "-m", "dask", *r, *local], **how) for r in roles]
    try:
        with Client(scheduler_file=str(file)) as client:
            client.wait_for_workers(workers, timeout=120)
            address = client.scheduler.address
        yield address, processes
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait()


def gib(size: int) -> str:
    return f"{size / 2**30:.2f}"


def seconds_a_megapixel(image: Path) -> float:
    pixels = tifffile.imread(image)
    return seconds(lambda: bmsseg.segment(pixels), 2) / (pixels.size / 3e6)


def size_rows(images: dict[float, Path]) -> Iterator[list[str]]:
    """The time in memory is that of `segment` alone, at the first size, on as many threads."""
    in_memory = seconds_a_megapixel(next(iter(images.values())))
    for megapixels, image in images.items():
        for outputs in ("labels", "labels,mean,table"):
            run = segment(image, "--save", outputs)
            ratio = f"{run.seconds / megapixels / in_memory:.2f}"
            yield [
                f"{megapixels:g}",
                outputs,
                f"{run.regions:,}",
                f"{run.seconds:.1f}",
                ratio,
                gib(run.peak),
            ]


def worker_rows(images: dict[float, Path], warm_up: Path) -> Iterator[list[str]]:
    for megapixels, image in images.items():
        runs = []
        for workers in (1, 2):
            with cluster(workers, image.parent) as (address, processes):
                segment(warm_up, "--scheduler", address)
                runs.append(run := segment(image, "--scheduler", address, beside=processes))
            speed_up = f"{runs[0].seconds / run.seconds:.2f}"
            yield [f"{megapixels:g}", str(workers), f"{run.seconds:.1f}", speed_up, gib(run.peak)]


def orfeo_rows(image: Path, megapixels: float) -> Iterator[list[str]]:
    ours = segment(image, "--save", "labels", "--workers", 1)
    command = [_OTB, "-in", image, "-spatialr", 8, "-ranger", 25, "-minsize", 20, "-mode", "raster"]
    command += ["-mode.raster.out", image.with_name("otb.tif"), "uint32"]
    theirs, _ = watch(command, env=one_thread() | {"ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": "1"})
    for name, run in (("bmsseg --tiled", ours), (_OTB, theirs)):
        ratio = f"{run.seconds / ours.seconds:.1f}"
        yield [name, f"{run.seconds / megapixels:.2f}", ratio, gib(run.peak)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("megapixels", type=float, nargs="*", default=[100, 1000])
    parser.add_argument("--orfeo", type=float, default=2, help="its megapixels; 0 leaves it out")
    parser.add_argument("--cluster-only", action="store_true", help="leave out local threads")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        warm_up = write_mosaic(folder / "warm-up.tif", 2048)
        segment(warm_up)
        images = {n: write_mosaic(folder / f"{n:g}.tif", side_of(n)) for n in arguments.megapixels}
        print(f"Whole commands on {available_cores()} threads, with start-up and compression.")
        targets = ["× in-memory time a pixel (target ≤ 2)", "Peak GiB (target ≤ 3)"]
        if not arguments.cluster_only:
            print_table(
                ["Megapixels", "Outputs", "Regions", "Seconds", *targets], size_rows(images)
            )
        print_table(
            ["Megapixels", "Worker processes", "Seconds", "Speed-up (target ≥ 1.6)", targets[1]],
            worker_rows(images, warm_up),
        )
        if not shutil.which(_OTB):
            print(f"\n{_OTB} is not installed (Debian: otb-bin, libotb-apps).")
        elif arguments.orfeo:
            print_table(
                [
                    f"One thread, {arguments.orfeo:g} megapixels",
                    "Seconds a megapixel",
                    "× ours",
                    "Peak GiB",
                ],
                orfeo_rows(
                    write_mosaic(folder / "orfeo.tif", side_of(arguments.orfeo)), arguments.orfeo
                ),
            )


if __name__ == "__main__":
    main()
