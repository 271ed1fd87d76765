"""Tracking, against laptrack: `python -m benchmarks.tracks`."""

import time
import tracemalloc
import warnings
from importlib.util import find_spec
from itertools import product

import numpy as np

import bmsseg
from benchmarks.drawn_films import film
from benchmarks.measure import print_table, seconds
from benchmarks.track_scores import counts, epidermis, f1, parents_in, shuffled

FILMS = {
    "30 nuclei, 22 pixels across": {},
    "Twice as many": {"count": 60},
    "Steps of a quarter of their width": {"step": 0.25},
    "Noise three times as high": {"noise": 0.25},
    "120 nuclei, 12 pixels across": {"diameter": 12, "count": 120},
    "Crowded, noisy and quick": {"count": 70, "noise": 0.25, "step": 0.15},
    "Volumes": {"frames": 20, "shape": (48, 96, 96), "count": 20, "diameter": 18},
}
_SEEDS = range(10, 13)  # others served while the method was made
_CUT_OFFS = 12, 15, 17, 20, 25  # pixels


def _series(frames: np.ndarray) -> bmsseg.Picture:
    return bmsseg.Picture(pixels=frames, time_axis=0, spacing=(1.0,) * (frames.ndim - 1))


def _by_laptrack(labels: np.ndarray, linking: float, splitting: float) -> tuple:
    """Its tracks as labels, their parents, and the seconds that it took from the centroids."""
    import pandas as pd
    from laptrack import LapTrack

    names = ["label", "frame", "centroid_y", "centroid_x"]
    table = pd.DataFrame(bmsseg.from_labels(_series(labels)).table())[names]
    tracker = LapTrack(cutoff=linking**2, splitting_cutoff=splitting**2, gap_closing_cutoff=False)
    start = time.perf_counter()
    tracks, splits, _ = tracker.predict_dataframe(table, names[2:])
    taken, numbers = time.perf_counter() - start, np.zeros((len(labels), labels.max() + 1), int)
    numbers[tracks["frame"], tracks["label"]] = tracks["track_id"] + 1
    parents = dict(zip(splits["child_track_id"] + 1, splits["parent_track_id"] + 1, strict=True))
    return (
        np.array([own[frame] for own, frame in zip(numbers, labels, strict=True)]),
        parents,
        taken,
    )


def _row(name: str, counted: np.ndarray, *more: str) -> list[str]:
    return [name, *(f"{score:.3f}" for score in f1(counted)), *more]


def skin_cells() -> None:
    truth, parents = epidermis()
    labels = shuffled(truth)
    found = bmsseg.from_labels(_series(labels)).track()
    taken = seconds(lambda: bmsseg.from_labels(_series(labels)).track())
    counted = counts(found.labels, parents_in(found.table()), truth, parents)
    rows = [_row("bmsseg", counted, f"{taken:.2f}")]
    tried = {}
    for cut_offs in product(_CUT_OFFS, repeat=2) if find_spec("laptrack") else ():
        *theirs, taken = _by_laptrack(labels, *cut_offs)
        tried[cut_offs] = counts(*theirs, truth, parents), f"{taken:.2f}"
    for choice in [[pair for pair in tried if pair[0] == pair[1]], tried] if tried else ():
        best = max(choice, key=lambda pair: f1(tried[pair][0]).sum())
        rows.append(_row(f"laptrack, cut-offs {best}", *tried[best]))
    print_table(["`epidermis`", "Link F1", "Division F1", "s"], rows)


def from_pixels() -> None:
    def row(name: str, kind: dict) -> list[str]:
        counted, punctual, frames, truths = 0, 0, [], []
        for pixels, truth, parents in (film(seed=seed, **kind) for seed in _SEEDS):
            plain = bmsseg.segment(_series(pixels), model="nuclei")
            found = plain.track()
            ours = found.labels, parents_in(found.table())
            counted += counts(*ours, truth, parents)
            punctual += counts(*ours, truth, parents, late=0)
            frames, truths = [*frames, *plain.labels], [*truths, *truth]
        objects = bmsseg.score(frames, truths)["f1"]
        return _row(name, counted, f"{f1(punctual)[1]:.3f}", f"{objects:.3f}")

    header = ["Drawn films", "Link F1", "Division F1", "In the true frame", "F1 of the objects"]
    print_table(header, (row(name, kind) for name, kind in FILMS.items()))


def _wandering(frames: int, across: int) -> np.ndarray:
    """Squares of six pixels, each of which wanders about in a cell of twelve."""
    rng, labels = np.random.default_rng(0), np.zeros((frames, 12 * across, 12 * across), np.int32)
    cells = 12 * np.indices((across, across)).reshape(2, -1)
    places = rng.integers(0, 7, cells.shape)
    for frame in labels:
        places = (places + rng.integers(-1, 2, cells.shape)).clip(0, 6)
        numbers = rng.permutation(across**2) + 1
        for down, right in np.ndindex(6, 6):
            frame[*(cells + places + [[down], [right]])] = numbers
    return labels


def scaling() -> None:
    def row(frames: int, across: int) -> list[str]:
        given = bmsseg.from_labels(_series(_wandering(frames, across)))
        taken, objects = seconds(given.track, 2), given.n_regions
        tracemalloc.start()
        found = given.track()
        peak = tracemalloc.get_traced_memory()[1] - found.labels.nbytes
        tracemalloc.stop()
        sizes = f"{frames:,}", f"{across**2:,}", f"{found.labels.max():,}"
        return [*sizes, f"{taken:.1f}", f"{1e6 * taken / objects:.0f}", f"{peak / 1e6:.0f}"]

    header = [
        "Frames",
        "Objects a frame",
        "Tracks",
        "s",
        "µs an object",
        "Peak MB beside the labels",
    ]
    print_table(
        header, (row(*size) for size in [(250, 10), (1000, 10), (20, 50), (20, 100), (80, 100)])
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bmsseg.BmssegWarning)
    skin_cells()
    from_pixels()
    scaling()
