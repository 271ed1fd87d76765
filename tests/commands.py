"""What the tests of the commands share: pictures of known regions, and a real process."""

import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import tifffile
from PIL import Image

PROJECT = Path(__file__).resolve().parents[1]
COLOURS = np.array([[200, 30, 30], [30, 170, 60], [40, 60, 210], [240, 230, 90]], np.uint8)


def stripes(count: int) -> np.ndarray:
    """The labels of `count` upright stripes, 48 by 48 pixels in all."""
    return np.tile(1 + np.arange(48) * count // 48, (48, 1))


def save_stripes(path: Path, count: int, **how) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(COLOURS[stripes(count) - 1]).save(path, **how)
    return path


def opened(path: Path | str) -> np.ndarray:
    with Image.open(path) as image:
        return np.array(image)


def rows_of(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def files_under(folder: Path | str) -> set[str]:
    """Without the hidden records of what bmsseg wrote."""
    found = (path for path in Path(folder).rglob("*") if path.is_file())
    found = (path for path in found if path.suffix != ".bmsseg")
    return {path.relative_to(folder).as_posix() for path in found}


def launch(*arguments, python=("-m", "bmsseg"), env=(), **how) -> subprocess.Popen:
    """Start the command as a shell would, in a process group of its own."""
    return subprocess.Popen(
        [sys.executable, *python, *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": str(PROJECT), **dict(env)},
        start_new_session=True,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **how},
    )


def wait_until(condition, process: subprocess.Popen) -> None:
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.002)


def segmented(bmsseg, line) -> SimpleNamespace:
    """What `bmsseg segment` reports, with its labels and its table opened by other readers."""
    done = bmsseg(f"segment {line} --json")
    assert done.status == 0, done.err
    record = SimpleNamespace(**json.loads(done.out))
    if "labels" in record.files:
        record.labels = tifffile.imread(record.files["labels"])
    if "table" in record.files:
        record.table = np.genfromtxt(record.files["table"], delimiter=",", names=True, ndmin=1)
    return record
