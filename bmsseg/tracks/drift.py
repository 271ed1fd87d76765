"""How objects move together from one frame to the next."""

import numpy as np
from scipy.spatial import KDTree

_ENOUGH, _FEWEST = 0.6, 4  # of the objects that a shift brings onto others: a share, and a count
_CLEARLY_MORE = 1.5
_VOTERS, _VOTES_EACH = 32, 256
_NEIGHBOURS = 8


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
