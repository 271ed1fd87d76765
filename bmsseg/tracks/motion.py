"""The motion model: how objects move, change, vanish and appear, as a series has shown it.

Each estimate starts from a prior that counts as a few observations. So there is no setting.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

_FREEDOM = 4  # the degrees of Student's t: few, so that its tails are heavy
_STEADY = 0.035  # in a steady series, a smaller share of objects vanishes for good in a frame
_MEMORY = 3000  # observations; older ones fade, since a series may change

_ENOUGH, _FEWEST = 0.6, 4  # of the objects that a shift brings onto others: a share, and a count
_CLEARLY_MORE = 1.5  # a jump of the stage must match so many times as many as the expected shift
_VOTERS, _VOTES_EACH = 32, 256  # they bound the search for such a jump
_NEIGHBOURS = 8  # whose mean move an object tends to follow


class StudentT:
    """Student's t. Its width is learnt, and so is its middle if it starts with one.

    The prior counts as `weight` observations, and the width never falls below `least`.
    """

    def __init__(
        self, *, width: float, least: float, weight: float = 5, middle: float | None = None
    ) -> None:
        self.width, self.middle, self._least = width, middle or 0.0, least
        self._learns_middle = middle is not None
        # The observations' weight, that after their distances count, and two moments.
        self._sums = weight * np.array([1, 1, self.middle, self.middle**2 + width**2])

    def log_density(
        self, values: np.ndarray, ndim: int = 1, wider: np.ndarray | float = 1
    ) -> np.ndarray:
        """With several dimensions, `values` are lengths."""
        return log_student(values - self.middle, self.width * wider, ndim)

    def learn(self, values: np.ndarray, weights: np.ndarray, ndim: int = 1) -> None:
        near = weights * robust_weight((values - self.middle) / self.width, ndim)
        new = weights.sum(), near.sum(), near @ values, near @ values**2 / ndim
        self._sums = self._sums * _fading(self._sums[0]) + new
        count, weight, first, second = self._sums
        self.middle = first / weight if self._learns_middle else 0.0
        self.width = max(math.sqrt(max(second - self.middle * first, 0) / count), self._least)


class _Rate:
    """A probability. Its prior counts as `weight` trials."""

    def __init__(self, *, prior: float, weight: float, least: float = 1e-3) -> None:
        self._events, self._trials, self._least = prior * weight, weight, least

    @property
    def value(self) -> float:
        return min(max(self._events / self._trials, self._least), 0.9)

    def learn(self, events: float, trials: float) -> None:
        kept = _fading(self._trials)
        self._events, self._trials = kept * self._events + events, kept * self._trials + trials


class Division(NamedTuple):
    """Its features, or how they are spread. All but the last are logarithms."""

    growth: Any  # the daughters' sizes together, over the mother's
    imbalance: Any  # one's size over the other's
    distance: Any  # between them, over the sum of their radii
    size: Any  # the mother's, over the typical one
    alignment: Any  # above 0 where they part along her long axis, and below 0 across it


class MotionModel:
    """Lengths are in typical radii, and changes of size are logarithms."""

    def __init__(self, step: float) -> None:
        # How far an object ends from where it was expected. `step` is a rough guess, so it is weak.
        self.step = StudentT(width=step, least=0.08, weight=2)
        # From frame to frame, an object changes by about half as much as any two objects differ.
        # The least widths leave room for the labels' own errors.
        self.growth = StudentT(width=0.15, least=0.04)
        self.reshaping = StudentT(width=0.06, least=0.015)
        self.intensity = StudentT(width=0.5, least=0.1)
        # Rare events need firm priors, since a frame of few objects shows none of them.
        self.lost = _Rate(prior=0.02, weight=30, least=0.004)
        self.new = _Rate(prior=0.02, weight=30, least=0.004)
        self.joining = _Rate(prior=0.01, weight=30)  # two are labelled as one
        self.dividing = _Rate(prior=0.02, weight=50, least=0.003)
        self.found_again = _Rate(prior=0.5, weight=5, least=0.01)  # only the series can tell
        self.division = Division(
            growth=StudentT(width=0.3, least=0.1, middle=0.0),  # the daughters share the mother
            imbalance=StudentT(width=0.3, least=0.2),  # neither is first, so the middle stays 0
            distance=StudentT(width=0.35, least=0.12, middle=0.0),  # they touch
            size=StudentT(width=0.5, least=0.2, middle=0.1),  # cells grow before they divide
            alignment=StudentT(width=0.1, least=0.08, weight=10, middle=0.0),  # any way, at first
        )
        # Normal equations, by which `following` starts at 0.5 and 0.3.
        self._products = np.array([[2.0, 0, 1], [0, 2, 0.6]])

    @property
    def steady(self) -> bool:
        """Whether objects seldom vanish for good. If they often do, a neighbour takes the place.

        That looks like a join, so half of the joins count too.
        """
        return self.lost.value * (1 - self.found_again.value) + self.joining.value / 2 < _STEADY

    @property
    def following(self) -> np.ndarray:
        """How much of its neighbours' move, and of its own last one, an object makes."""
        return np.linalg.solve(self._products[:, :2], self._products[:, 2]).clip(0, 1)

    def learn_following(self, moves: np.ndarray, weights: np.ndarray) -> None:
        """`moves` has those two for each object, and then the one that it made."""
        products = np.einsum("ind,jnd,n->ij", moves[:2], moves, weights) / self.step.width**2
        self._products = self._products * _fading(np.trace(self._products)) + products
        self._products[:, :2] += 1e-3 * np.eye(2)  # so that it is never singular


def log_student(lengths: np.ndarray, width: np.ndarray | float, ndim: int = 1) -> np.ndarray:
    half = (_FREEDOM + ndim) / 2
    peak = math.lgamma(half) - math.lgamma(_FREEDOM / 2) - ndim / 2 * math.log(_FREEDOM * math.pi)
    return peak - ndim * np.log(width) - half * np.log1p((lengths / width) ** 2 / _FREEDOM)


def robust_weight(widths: np.ndarray, ndim: int) -> np.ndarray:
    """What an observation counts for, so many widths from the middle."""
    return (_FREEDOM + ndim) / (_FREEDOM + widths**2)


def _fading(count: float) -> float:
    return min(_MEMORY / count, 1)


def shift_of_the_field(
    earlier: np.ndarray, later: KDTree, last: np.ndarray, near: float
) -> np.ndarray:
    """None, the `last` one, or a jump of the stage, whichever brings most centres `near` others."""
    some = earlier[:: len(earlier) // (8 * _VOTERS) + 1]

    def support(shift: np.ndarray) -> int:
        return int(np.isfinite(later.query(some + shift, distance_upper_bound=near)[0]).sum())

    expected = max([0 * last, last], key=support)
    if (met := support(expected)) >= _ENOUGH * len(some) or min(len(some), later.n) < _FEWEST:
        return expected
    # Each of a few objects votes for the way to each of those around it.
    voters = some[:: len(some) // _VOTERS + 1]
    around = later.query(voters, min(_VOTES_EACH, later.n))[1]
    votes = (later.data[around] - voters[:, None]).reshape(-1, earlier.shape[1])
    crowds = (tree := KDTree(votes)).query_ball_point(votes, near, return_length=True)
    tied = votes[crowds == crowds.max()]
    jump = votes[tree.query_ball_point(tied[np.abs(tied).sum(1).argmin()], near)].mean(0)
    needed = max(_CLEARLY_MORE * met, _FEWEST, _ENOUGH * min(len(some), later.n))
    return jump if support(jump) >= needed else expected


def moves_around(
    places: np.ndarray, movers: np.ndarray, moves: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """For each place, the mean move of its nearest neighbours. `movers` say whose each move is."""
    if len(places) < 2:
        return np.zeros_like(places)
    others = KDTree(places).query(places, min(_NEIGHBOURS + 1, len(places)))[1][:, 1:]
    columns = [weights, *(weights * moves.T)]
    total, *sums = (np.bincount(movers, each, len(places))[others].sum(1) for each in columns)
    return np.transpose(sums / (total + 0.5))
