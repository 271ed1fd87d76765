"""The report on how an iteration went."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmsseg._pickles import pickled_as_data

FIXED_POINT = "fixed point"
ENTROPY_RULE = "entropy rule"
STEP_LIMIT = "step limit"
STATES = ("open", "closed", "singular")


@pickled_as_data
@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """One entry for the starting points, then one after each step.

    Attributes
    ----------
    objective : ndarray
        L = Σ w_ij K(‖y_i − y_j‖ / h_ij).
    largest_move : ndarray
        The longest move of the step, in bandwidths; 0 at the start.
    n_points : ndarray
        How many distinct points there are.
    n_components : ndarray
        How many components the graph has, joining i and j where G ≠ 0.
    state : ndarray of str
        "singular" where joined points coincide, else "closed" where every component is complete,
        else "open".
    stable : ndarray of bool
        Whether the graph withstands every small enough perturbation.
    trajectories : ndarray or None
        For point data, entries × points × features.

    References
    ----------
    Ryoya Yamasaki and Toshiyuki Tanaka, "Convergence Analysis of Blurring Mean Shift".

    Examples
    --------
    >>> import bmsseg
    >>> X = [[0, 0], [0, 1], [9, 9]]
    >>> trace = bmsseg.blurring_mean_shift(X, bandwidth=3, trace=True).convergence.trace
    >>> trace.state.tolist()
    ['closed', 'singular']
    """

    objective: np.ndarray
    largest_move: np.ndarray
    n_points: np.ndarray
    n_components: np.ndarray
    state: np.ndarray
    stable: np.ndarray
    trajectories: np.ndarray | None = None

    def table(self) -> dict[str, np.ndarray]:
        """The entries as columns, without the trajectories.

        Examples
        --------
        >>> import bmsseg
        >>> clustering = bmsseg.blurring_mean_shift([0, 1, 9], bandwidth=3, trace=True)
        >>> clustering.convergence.trace.table()["n_points"].tolist()
        [3, 2]
        """
        columns = {name: column for name, column in vars(self).items() if name != "trajectories"}
        return {"step": np.arange(len(self.objective)), **columns}


@pickled_as_data
@dataclass(frozen=True, kw_only=True)
class Convergence:
    """How an iteration ended.

    Attributes
    ----------
    steps : int
        How many steps moved the points.
    reason : str
        "fixed point", "entropy rule" or "step limit".
    settled : float
        The share of the points, by weight, that the last step moved less than 0.001 bandwidths.
    trace : Trace or None
        The state after every step, where `trace=True` asked for it.

    Examples
    --------
    >>> import bmsseg
    >>> X = [[0, 0], [0, 1], [9, 9]]
    >>> bmsseg.blurring_mean_shift(X, bandwidth=3).convergence
    Convergence(steps=1, reason='fixed point', settled=1.0, trace=None)
    """

    steps: int
    reason: str
    settled: float
    trace: Trace | None = None


def combine(reports: Sequence[Convergence], sizes: Sequence[int]) -> Convergence:
    """One report for several independent runs of the given sizes."""
    reasons = {report.reason for report in reports}
    traces = [report.trace for report in reports if report.trace]
    settled = sum(report.settled * size for report, size in zip(reports, sizes, strict=True))
    return Convergence(
        steps=max(report.steps for report in reports),
        reason=next(why for why in (STEP_LIMIT, ENTROPY_RULE, FIXED_POINT) if why in reasons),
        settled=settled / sum(sizes) if any(sizes) else 1.0,
        trace=_combine_traces(traces) if traces else None,
    )


def _combine_traces(traces: Sequence[Trace]) -> Trace:
    length = max(len(trace.objective) for trace in traces)

    def stacked(name: str, after_the_end: str = "edge") -> np.ndarray:
        columns = [getattr(trace, name) for trace in traces]
        return np.stack([np.pad(c, (0, length - len(c)), after_the_end) for c in columns])  # type: ignore[call-overload]

    return Trace(
        objective=stacked("objective").sum(0),
        largest_move=stacked("largest_move", "constant").max(0),
        n_points=stacked("n_points").sum(0),
        n_components=stacked("n_components").sum(0),
        state=np.array([min(states, key=STATES.index) for states in stacked("state").T]),
        stable=np.asarray(stacked("stable").all(0)),
    )
