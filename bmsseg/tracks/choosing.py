"""Choose among events that compete for objects, each of which takes part in one at most."""

import numpy as np

from bmsseg.compiled.jit import compiled

_ROUNDS, _SETTLED = 60, 1e-3
_MOST_LOG_ODDS = 25  # beyond this, a sum of odds would lose its small terms


@compiled
def _propagate(
    members: np.ndarray,
    odds: np.ndarray,
    claims: np.ndarray,
    totals: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Sum-product belief propagation.

    An event's claim on an object is its odds, lessened by the rival claims on its other objects.
    `totals` has 1 for staying free, and every claim. Object 0 stands for none.
    """
    for _ in range(_ROUNDS):
        change = 0.0
        for event in range(len(odds)):
            against = 1.0
            for k in range(3):
                member = members[event, k]
                if member:
                    totals[member] = max(totals[member] - claims[event, k], 1.0)
                    against *= totals[member]
            for k in range(3):
                member = members[event, k]
                if member:
                    claims[event, k] = odds[event] / against * totals[member]
                    totals[member] += claims[event, k]
            chance = odds[event] / (odds[event] + against)
            change = max(change, abs(chance - chances[event]))
            chances[event] = chance
        if change < _SETTLED:
            return


@compiled
def _take_in_order(
    members: np.ndarray, order: np.ndarray, used: np.ndarray, taken: np.ndarray
) -> None:
    for event in order:
        first, second, third = members[event, 0], members[event, 1], members[event, 2]
        if not (used[first] or used[second] or used[third]):
            taken[event] = used[first] = used[second] = True
            used[third] = third > 0


def chances_of(members: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """Each row has an event's objects, counted from 1, and ends in 0 if there are only two.

    Its odds are against all of them staying free.
    """
    odds, chances = np.exp(log_odds.clip(max=_MOST_LOG_ODDS)), np.zeros(len(members))
    totals = np.ones(members.max(initial=0) + 1)
    _propagate(members, odds, np.zeros(members.shape), totals, chances)
    return chances


def likeliest(members: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """Which events to take. No two of them share an object."""
    order = np.argsort(-chances_of(members, log_odds), stable=True)
    used, taken = np.zeros(members.max(initial=0) + 1, np.bool_), np.zeros(len(order), np.bool_)
    _take_in_order(members, order[log_odds[order] > 0], used, taken)
    return taken
