"""Plot a trace: the objective, the largest move and the graph, step by step."""

from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from bmsseg.base.errors import require
from bmsseg.meanshift.convergence import STATES, Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def check_plotting() -> None:
    """Raise the ImportError that `plot_trace` would, before any work is done."""
    require("matplotlib", extra="plot", purpose="plotting a trace")


def plot_trace(trace: Trace, path: str | PathLike[str]) -> None:
    """Write a PNG straight to `path`, whatever its suffix, so that it can be a staged file."""
    check_plotting()
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(9, 5.5), layout="constrained")
    (objective, moves), (counts, graph) = figure.subplots(2, 2, sharex=True)
    objective.plot(trace.objective, ".-")
    objective.set_title("Objective L")
    _plot_moves(moves, trace)
    _plot_counts(counts, trace)
    _plot_states(graph, trace)
    for axes in (counts, graph):
        axes.set_xlabel("step")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.savefig(path, format="png", dpi=100)


def _plot_moves(axes: "Axes", trace: Trace) -> None:
    steps = np.flatnonzero(trace.largest_move > 0)
    axes.plot(steps, trace.largest_move[steps], ".-")
    if len(steps):
        axes.set_yscale("log")
    axes.set_title("Largest move, in bandwidths")


def _plot_counts(axes: "Axes", trace: Trace) -> None:
    axes.plot(trace.n_points, ".-", label="distinct points")
    axes.plot(trace.n_components, ".--", label="components")
    if trace.n_points.any():
        axes.set_yscale("log")
    axes.set_title("Points and components")
    axes.legend()


def _plot_states(axes: "Axes", trace: Trace) -> None:
    levels = np.array([STATES.index(state) for state in trace.state])
    axes.plot(levels, color="0.8", drawstyle="steps-mid")
    for chosen, style, name in (trace.stable, "C0o", "stable"), (~trace.stable, "C3x", "unstable"):
        axes.plot(np.flatnonzero(chosen), levels[chosen], style, markersize=4, label=name)
    axes.set_yticks(range(len(STATES)), STATES)
    axes.set_ylim(-0.5, len(STATES) - 0.5)
    axes.set_title("Graph")
    axes.legend(loc="upper left")
