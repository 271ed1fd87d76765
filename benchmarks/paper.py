"""Draw the paper's experiments: section S4 (six toy sets), section S5 (cubic rate), and a trace."""

import argparse
import decimal
import io
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image
from sklearn import datasets
from sklearn.preprocessing import scale

import bmsseg
from benchmarks.bsds import PROJECT
from benchmarks.measure import print_table
from bmsseg.io.writers.atomic import atomic_outputs
from bmsseg.render.trace_plot import plot_trace

KERNELS = ("epanechnikov", "biweight")
CANDIDATES = np.round(0.03 * np.arange(1, 101), 2)
# The paper judged by eye that no cluster mixes "clearly different" groups. Some groups overlap,
# so a cluster may hold up to this share of a second one.
MOST_STRAYS = 0.1
FIRST_RADIUS, TERMS, DIGITS = "0.99", 10, 5000


def toy_sets(n: int = 500) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The sets of scikit-learn's clustering comparison, standardised, with their true groups."""
    round_blobs, groups = datasets.make_blobs(n, random_state=170)
    sets = {
        "noisy circles": datasets.make_circles(n, factor=0.5, noise=0.05, random_state=30),
        "noisy moons": datasets.make_moons(n, noise=0.05, random_state=30),
        "varied": datasets.make_blobs(n, cluster_std=[1.0, 2.5, 0.5], random_state=170),
        "aniso": (round_blobs @ [[0.6, -0.6], [-0.4, 0.8]], groups),
        "blobs": datasets.make_blobs(n, random_state=30),
        "no structure": (np.random.default_rng(30).random((n, 2)), np.zeros(n, int)),
    }
    return {name: (scale(X), truth) for name, (X, truth) in sets.items()}


def choose_bandwidth(X: np.ndarray, truth: np.ndarray, kernel: str) -> float:
    """The smallest candidate that gives the fewest clusters without mixing true groups."""
    counts = {}
    for h in CANDIDATES:
        result = bmsseg.blurring_mean_shift(X, bandwidth=h, kernel=kernel, max_iter=1000)
        members = np.zeros((len(result.centers), truth.max() + 1))
        np.add.at(members, (result.labels, truth), 1)
        if ((members / members.sum(0) > MOST_STRAYS).sum(1) <= 1).all():
            counts[h] = len(result.centers)
    return min(counts, key=counts.get)


def _draw_run(axes: Axes, result: bmsseg.Clustering) -> None:
    paths = result.convergence.trace.trajectories
    colours = colormaps["tab10"](result.labels % 10)
    axes.add_collection(LineCollection(paths.swapaxes(0, 1), colors=colours, lw=0.3, alpha=0.5))
    axes.scatter(*paths[0].T, s=5, c=colours, lw=0)
    axes.scatter(*result.centers.T, s=25, c="black", marker="x", lw=1, zorder=3)
    axes.set(xticks=[], yticks=[])
    axes.set_aspect("equal", adjustable="datalim")


def draw_toy_sets() -> Figure:
    figure, sets, rows = Figure(figsize=(10.4, 8), layout="constrained"), toy_sets(), []
    for kernel, half in zip(KERNELS, figure.subfigures(1, 2, wspace=0.04), strict=True):
        half.suptitle(kernel, weight="bold")
        for (name, (X, truth)), axes in zip(sets.items(), half.subplots(3, 2).flat, strict=True):
            h = choose_bandwidth(X, truth, kernel)
            result = bmsseg.blurring_mean_shift(X, bandwidth=h, kernel=kernel, trace=True)
            steps, count = result.convergence.steps, len(result.centers)
            _draw_run(axes, result)
            axes.set_title(f"{name}\nh = {h:.2f}, steps: {steps}, clusters: {count}", fontsize=9)
            rows.append([name, kernel, f"{h:.2f}", steps, count])
    print_table(["Set", "Kernel", "h", "Steps", "Clusters"], rows)
    return figure


def predicted_decades() -> np.ndarray:
    """−log₁₀ r at each step, by the paper's recurrence for two points, far beyond float64."""
    with decimal.localcontext(prec=DIGITS):
        radii = [decimal.Decimal(FIRST_RADIUS)]
        while len(radii) < TERMS:
            g = (-(radii[-1] ** 2)).exp()
            radii.append(radii[-1] * (1 - g) / (1 + g))
    return np.array([-float(radius.log10()) for radius in radii])


def measured_decades() -> np.ndarray:
    """The same from bmsseg, one step at a time, until it takes the points for one."""
    pair, radii = float(FIRST_RADIUS) * np.array([1, -1]) / np.sqrt(2), []
    for _ in range(TERMS):
        radii.append(np.ptp(pair) / np.sqrt(2))
        result = bmsseg.blurring_mean_shift(pair, bandwidth=1, kernel="gaussian", max_iter=1)
        if result.convergence.steps == 0:
            break
        pair = result.points
    return -np.log10(radii)


def draw_cubic_rate() -> Figure:
    predicted, measured, t = predicted_decades(), measured_decades(), np.arange(1, TERMS + 1)
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.semilogy(t, predicted, "k.-", label=f"the recurrence, to {DIGITS:,} digits")
    axes.semilogy(t, predicted[-1] * 3.0 ** (t - TERMS), "r:", label="slope log 3")
    axes.semilogy(t[: len(measured)], measured, "o", ms=10, mfc="none", label="bmsseg, in float64")
    axes.set(xlabel="t", ylabel=r"$-\log_{10}\ r_t$", xticks=t)
    axes.set_title(f"Two points, Gaussian kernel, h = 1, $r_1$ = {FIRST_RADIUS}")
    axes.legend()
    shown = [f"{decades:.6f}" for decades in measured] + [""] * (TERMS - len(measured))
    rows = zip(t, (f"{decades:.6f}" for decades in predicted), shown, strict=True)
    print_table(["t", "−log₁₀ r, recurrence", "−log₁₀ r, bmsseg"], rows)
    return figure


def _save(figure: Figure, path: Path) -> None:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    small = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    with atomic_outputs() as stage:
        small.save(stage(path), "PNG", optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--out", type=Path, default=PROJECT / "docs" / "pictures")
    folder = parser.parse_args().out
    _save(draw_toy_sets(), folder / "toy-sets.png")
    _save(draw_cubic_rate(), folder / "cubic-rate.png")
    moons = toy_sets()["noisy moons"][0]
    result = bmsseg.blurring_mean_shift(moons, bandwidth=0.93, kernel="biweight", trace=True)
    with atomic_outputs() as stage:
        plot_trace(result.convergence.trace, stage(folder / "trace.png"))


if __name__ == "__main__":
    main()
