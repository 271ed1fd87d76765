"""How steady and how quick videos are: `python -m benchmarks.video [MORE CLIPS]`.

Clips that have NAME.subject.tif are scored. All are timed, on all cores.
"""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
import tifffile
from skimage.measure import label

import bmsseg
from benchmarks.bsds import PROJECT
from benchmarks.measure import peak_bytes, print_table, seconds
from benchmarks.startup import as_installed, python
from bmsseg.io.video import open_clip

ROOT = Path(os.environ.get("BMSSEG_VIDEOS", PROJECT.parent / "shared" / "videos"))
LONG = ROOT / "bottle-detection.mp4"
VISIBLE = 15  # levels
OPENCV = """
import cv2, sys
source, out = cv2.VideoCapture(sys.argv[1]), None
while (frame := source.read()[1]) is not None:
    code, size = cv2.VideoWriter.fourcc(*"mp4v"), frame.shape[1::-1]
    out = out or cv2.VideoWriter(sys.argv[2], code, 25, size)
    out.write(cv2.pyrMeanShiftFiltering(frame, 8, 25))
"""


def frames_of(path: Path) -> Iterator[np.ndarray]:
    return (frame.pixels for frame in open_clip(path, None).frames())


def steady(frames: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    return (seg.labels for seg in bmsseg.segment_video(frames))


def alone(frames: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    used = 0
    for frame in frames:
        yield (labels := bmsseg.segment(frame).labels + used)
        used = labels.max()


def _sources(now: np.ndarray, before: np.ndarray) -> tuple[np.ndarray, ...]:
    """Where each pixel was, by a finer flow than that of bmsseg."""
    greys = (cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) for frame in (now, before))
    flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM).calc(*greys, None)
    places = np.rint(np.indices(now.shape[:2]) + flow.transpose(2, 0, 1)[::-1]).astype(int)
    return tuple(along.clip(0, side - 1) for along, side in zip(places, now.shape, strict=False))


def scores(frames: Sequence[np.ndarray], labels: Sequence[np.ndarray]) -> list[float]:
    """Jumps, kept, PSNR and pieces, as docs/benchmarks.md defines them."""
    means = [
        bmsseg.from_labels(own, frame.astype(np.float32)).mean_image()
        for own, frame in zip(labels, frames, strict=True)
    ]
    shares = []
    for then, now in pairwise(range(len(frames))):
        at = _sources(frames[now], frames[then])
        calm = cv2.absdiff(frames[now], frames[then][at]).max(-1) <= VISIBLE
        jumps = np.abs(means[now] - means[then][at]).max(-1) > VISIBLE
        shares.append([jumps[calm].mean(), (labels[now] == labels[then][at])[calm].mean()])
    error = np.mean(
        [np.mean((mean - frame) ** 2) for mean, frame in zip(means, frames, strict=True)]
    )
    pieces = np.mean([label(own, connectivity=1).max() for own in labels[::4]])
    return [*np.mean(shares, 0), 10 * np.log10(255**2 / error), pieces]


def subject_score(labels: np.ndarray, subject: np.ndarray) -> float:
    lead = np.bincount(labels.ravel(), np.where(subject, 1, -1).ravel())
    chosen = lead[labels] > 0
    return np.sum(chosen & subject) / np.sum(chosen | subject)


def on_masked_clips(method) -> np.ndarray:
    rows = []
    for mask in sorted(ROOT.glob("*.subject.tif")):
        frames = list(frames_of(mask.with_name(mask.name.replace(".subject.tif", ".mp4"))))
        labels = np.stack(list(method(frames)))
        rows.append([*scores(frames, labels), subject_score(labels, tifffile.imread(mask) > 0)])
    return np.mean(rows, 0)


def at_both_ends(path: Path, count: int = 100) -> Iterator[tuple[list[float], list[float]]]:
    """For the first frames and for the last: the video's scores, and those of each frame alone."""
    total, pairs = (
        open_clip(path, None).n_frames,
        zip(frames_of(path), steady(frames_of(path)), strict=True),
    )
    for skipped in 0, max(total - 2 * count, 0):
        frames, labels = zip(*islice(pairs, skipped, skipped + count), strict=True)
        yield scores(frames, labels), scores(frames, list(alone(frames)))


def _row(name: str, row: Sequence[float]) -> list[str]:
    forms = "{:.1%}", "{:.3f}", "{:.2f}", "{:,.0f}", "{:.3f}"
    return [name, *map(str.format, forms, row)]


def _timed(path: Path) -> list[str]:
    frames, count = list(islice(frames_of(path), 100)), open_clip(path, None).n_frames
    with TemporaryDirectory() as out:
        command = ["segment", str(path), "--save", "mean", "-o", out]
        ours = seconds(partial(python, "-m", "bmsseg", *command, env=as_installed()), 2)
        theirs = seconds(partial(python, "-c", OPENCV, path, f"{out}/a.mp4", env=as_installed()), 1)
        peak = peak_bytes(f"from bmsseg.cli.commands import run; run({command})")
    live = len(frames) / seconds(lambda: sum(1 for _ in steady(frames)), 2)
    size = f"{count:,} of {frames[0].shape[1]:,} × {frames[0].shape[0]}"
    rates = f"{count / ours:.0f}", f"{theirs / ours:.1f}×", f"{live:.0f}"
    return [path.stem, size, *rates, f"{peak / 1e6:.0f}"]


def main() -> None:
    more, header = (
        [Path(name).resolve() for name in sys.argv[1:]],
        ["", "Jumps", "Kept", "PSNR", "Pieces"],
    )
    methods = {"Each frame alone": alone, "`segment_video`": steady}
    print_table([*header, "Subject"], (_row(n, on_masked_clips(m)) for n, m in methods.items()))
    rows = (
        _row(f"{path.stem}, {end}, {name}", row)
        for path in (LONG, *more)
        for end, pair in zip(
            ("first", "last"), at_both_ends(path, 100 if path == LONG else 50), strict=True
        )
        for name, row in zip(("video", "alone"), pair, strict=True)
    )
    print_table(header, rows)
    columns = "Clip", "Frames", "Command, frames a second", "Against OpenCV", "Python", "Peak MB"
    print_table(columns, map(_timed, [*sorted(ROOT.glob("*.mp4")), *more]))


if __name__ == "__main__":
    main()
