"""Point clustering on one thread: against scikit-learn's MeanShift, and on a million points."""

import argparse
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import bmsseg
from benchmarks.measure import peak_bytes, print_table, seconds

TARGET = 50
BANDWIDTHS = {2: 2.0, 5: 3.0}  # by dimension: each holds about 87% of a blob
_SPACING = 10  # between neighbouring blobs, in their standard deviations


def blobs(n: int, d: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian blobs on randomly chosen sites of a lattice, and the blob of each point."""
    rng, side = np.random.default_rng(0), math.ceil(count ** (1 / d))
    centres = _SPACING * rng.permutation(np.argwhere(np.ones([side] * d)))[:count]
    truth = rng.integers(count, size=n)
    return rng.normal(centres[truth]), truth


def cluster(X: np.ndarray) -> bmsseg.Clustering:
    return bmsseg.blurring_mean_shift(X, bandwidth=BANDWIDTHS[X.shape[1]], workers=1)


def _once(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def _quality(labels: np.ndarray, truth: np.ndarray) -> list[str]:
    from sklearn.metrics import adjusted_rand_score

    return [str(len(np.unique(labels))), f"{adjusted_rand_score(truth, labels):.4f}"]


def _comparison(n: int, d: int, seeds: int | None) -> Iterator[list[Any]]:
    from sklearn.cluster import MeanShift

    X, truth = blobs(n, d, 10)
    labels = cluster(X).labels
    ours = seconds(lambda: cluster(X))
    yield [d, "bmsseg", f"{ours:.3f}", "1", "", *_quality(labels, truth)]

    binned = MeanShift(bandwidth=BANDWIDTHS[d], bin_seeding=True)
    labels, taken = _once(binned.fit_predict, X)
    times = f"{taken:.3f}", f"{taken / ours:.1f}"
    yield [d, "MeanShift, bin_seeding", *times, "", *_quality(labels, truth)]

    plain = MeanShift(bandwidth=BANDWIDTHS[d], seeds=X[:seeds])
    labels, taken = _once(plain.fit_predict, X)
    taken *= n / len(plain.seeds)
    name = "MeanShift" + (f", scaled up from {seeds:,} seeds" if len(plain.seeds) < n else "")
    yield [d, name, f"{taken:.1f}", f"{taken / ours:.0f}", f"≥ {TARGET}", *_quality(labels, truth)]


def _large(n: int) -> list[Any]:
    """Timed and weighed in one run, in a process of its own."""
    with TemporaryDirectory() as folder:
        saved = str(Path(folder, "run.npz"))
        peak = peak_bytes(f"from benchmarks.points import run_large; run_large({n}, {saved!r})")
        with np.load(saved) as run:
            cost = f"{run['taken']:.1f}", f"{peak / 1e6:.0f}"
            return [f"{n:,}", *cost, run["steps"], *_quality(run["labels"], run["truth"])]


def run_large(n: int, path: str) -> None:
    X, truth = blobs(n, 2, 100)
    result, taken = _once(cluster, X)
    np.savez(path, taken=taken, steps=result.convergence.steps, labels=result.labels, truth=truth)


def main() -> None:
    from threadpoolctl import threadpool_limits

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=20_000, help="size of the comparison")
    parser.add_argument("--large", type=int, default=1_000_000, help="size of the large run")
    parser.add_argument(
        "--seeds",
        type=int,
        help="start plain MeanShift from this many points and scale its time up; "
        "from all 20,000 it takes minutes",
    )
    given = parser.parse_args()
    import sklearn.cluster  # noqa: F401  the limit reaches only libraries that are loaded

    print(f"{given.points:,} points in 10 blobs; bandwidth by dimension: {BANDWIDTHS}")
    with threadpool_limits(1):
        print_table(
            ["Dimensions", "Method", "s", "× bmsseg", "Target", "Clusters", "Adjusted Rand"],
            (row for d in BANDWIDTHS for row in _comparison(given.points, d, given.seeds)),
        )
    print_table(
        ["2-D points in 100 blobs", "s", "Process peak, MB", "Steps", "Clusters", "Adjusted Rand"],
        map(_large, [given.large]),
    )


if __name__ == "__main__":
    main()
