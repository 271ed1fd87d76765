"""What may have become of the objects between two frames, and the odds of each event.

Odds are against the event's earlier objects being lost, and its later ones being new. Lengths are
in typical radii.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bmsseg.compiled.jit import compiled
from bmsseg.tracks.detections import Bodies, united
from bmsseg.tracks.motion import Division, Habits, Spread, log_student

_CANDIDATES, _OF_A_PAIR = 6, 5  # the nearest objects that one may become, or divide into
_REACH, _REACH_IN_STEPS = 4, 5  # an object goes no further than its radii, or usual steps, say
# The share of objects that move or change beyond all habit: usually, and in a division, just after
# one, or on the border.
_ODD, _OFTEN_ODD = 0.03, 0.3
_NEWBORN, _YOUNG, _SOON_AGAIN = 1, 3, 0.1  # frames; the young divide this much as often
_AT_THE_BORDER = 0.15  # the chance of entering or leaving there
_JOINING, _PARTING = 0.01, 0.3  # the chance that two are labelled as one, and that this ends
_ANY_FORM = 0.12  # how much any two objects differ in it
_OFF_CENTRE = 2  # radii; the middle of two parts lies no further from their whole
_MOST_GROWTH, _LEAST_PART = 1.2, 0.1  # of two parts: the log of their size over the whole, a share
_NEGLIGIBLE = -3  # log odds

_ROUNDS, _SETTLED = 60, 1e-3
_MOST_LOG_ODDS = 25  # beyond this, a sum of odds would lose its small terms


class Earlier(NamedTuple):
    """The objects of one frame, and those that were lost just before it."""

    bodies: Bodies  # where they are expected
    missed: np.ndarray  # in how many frames
    joined: np.ndarray  # it was made of two
    ages: np.ndarray  # frames since it split from another


class Links(NamedTuple):
    earlier: np.ndarray
    later: np.ndarray
    log_odds: np.ndarray


class Forks(NamedTuple):
    """One object of a frame, and two of the other."""

    one: np.ndarray
    first: np.ndarray
    second: np.ndarray
    log_odds: np.ndarray

    def at(self, rows: np.ndarray) -> "Forks":
        return Forks(*(column[rows] for column in self))


class Events(NamedTuple):
    links: Links
    splits: Forks
    joins: Forks

    @classmethod
    def none(cls) -> "Events":
        nothing = np.zeros(0, int)
        return cls(Links(*[nothing] * 3), Forks(*[nothing] * 4), Forks(*[nothing] * 4))

    @property
    def earlier(self) -> np.ndarray:
        """The objects that take part."""
        return np.concatenate([self.links.earlier, self.splits.one, *self.joins[1:3]])

    @property
    def later(self) -> np.ndarray:
        return np.concatenate([self.links.later, self.joins.one, *self.splits[1:3]])


class Odds:
    def __init__(
        self,
        habits: Habits,
        earlier: Earlier,
        later: Bodies,
        tree: KDTree,
        density: float,
        pace: float,
    ) -> None:
        """`tree` holds the later centres. `pace` widens the usual step, for this pair of frames."""
        self._habits, self.earlier, self.later = habits, earlier, later
        before, self._ndim = earlier.bodies, later.centres.shape[1]
        self._odd = np.where(earlier.ages < _NEWBORN, _OFTEN_ODD, _ODD)
        # Large regions' centres jump further, and so do those of objects that were not seen.
        self.wider = pace * np.sqrt((1 + earlier.missed) * before.radii.clip(1))
        lost = np.maximum(habits.lost.value, _AT_THE_BORDER * before.on_border)
        again = habits.found_again.value
        self._stays = np.log(np.where(earlier.missed, again / (2 - again), (1 - lost) / lost))
        self._new = np.log(density * np.maximum(habits.new.value, _AT_THE_BORDER * later.on_border))
        sizes = np.log(np.concatenate([before.sizes, later.sizes]))
        self._typical = float(np.median(sizes))
        self._variety = max(float(np.abs(sizes - self._typical).mean()), 0.3)
        reach = np.maximum(
            _REACH * before.radii.clip(1), _REACH_IN_STEPS * habits.step.width * self.wider
        )
        self._near = _nearest(tree, before.centres, reach)

    def likely_links(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their two objects and their chances, if nothing were to split or join."""
        links = self._links()
        return links.earlier, links.later, chances_of(self._members(links), links.log_odds)

    def likeliest(self) -> Events:
        links, splits, joins = events = self._links(), self._splits(), self._joins()
        taken = likeliest(self._members(*events), np.concatenate([e.log_odds for e in events]))
        linked, split, join = np.split(taken, np.cumsum([len(links.later), len(splits.one)]))
        return Events(Links(*(each[linked] for each in links)), splits.at(split), joins.at(join))

    def _members(self, links: Links, *forks: Forks) -> np.ndarray:
        """The objects of links, splits and joins, as `chances_of` numbers them."""
        start = len(self._near) + 1
        rows = [np.column_stack([links.earlier + 1, links.later + start, 0 * links.later])]
        for each, offsets in zip(forks, ([1, start, start], [start, 1, 1]), strict=False):
            rows.append(np.column_stack(each[:3]) + offsets)
        return np.concatenate(rows)

    def _links(self) -> Links:
        earlier, column = np.nonzero(self._near >= 0)
        later = self._near[earlier, column]
        log_odds = self._alike(self.earlier.bodies.at(earlier), self.later.at(later), earlier)
        log_odds += self._stays[earlier] - self._new[later]
        kept = log_odds > _NEGLIGIBLE
        return Links(earlier[kept], later[kept], log_odds[kept])

    def _splits(self) -> Forks:
        """A division, or else the end of a join, or an object that is wrongly labelled as two."""
        habits, before = self._habits, self.earlier.bodies
        one, first, second = _pairs(self._near, before, self.later, habits.step.width * self.wider)
        mothers, parts = before.at(one), (self.later.at(first), self.later.at(second))
        whole, traits = united(*parts), self.traits(mothers, *parts)
        young = (self.earlier.ages[one] < _YOUNG) & ~self.earlier.joined[one]
        unlike, bands = lengths(parts[0].looks - parts[1].looks), min(whole.looks.shape[1], 2)
        dividing = (
            np.log(habits.dividing.value * np.where(young, _SOON_AGAIN, 1))
            + self._arrives(mothers, whole, self.wider[one], _OFTEN_ODD / 2)
            + _likeness(habits.fading, unlike, bands, 1, _OFTEN_ODD)
            + sum(map(Spread.log_density, habits.division, traits))
            # Less the density of the same traits by chance.
            - log_student(traits.alignment, habits.division.alignment.width)
            - log_student(traits.size, self._variety)
            - sum(log_student(np.log(p.sizes) - self._typical, self._variety) for p in parts)
        )
        chance = np.where(self.earlier.joined[one], _PARTING, self._joining)
        parting = np.log(chance) + self._alike(mothers, whole, one) + _touching(traits.distance)
        log_odds = np.logaddexp(dividing, parting) - self._log_shell(*parts)
        log_odds += self._stays[one] - self._new[first] - self._new[second]
        return Forks(one, first, second, log_odds).at(log_odds > _NEGLIGIBLE)

    def _joins(self) -> Forks:
        """Two objects that are labelled as one."""
        before, later, seen = self.earlier.bodies, self.later, self.earlier.missed == 0
        near = _nearest(KDTree(before.centres[seen]), later.centres, 2 * later.radii + 1)
        steps = np.full(len(near), self._habits.step.width)
        one, first, second = _pairs(near, later, before, steps)  # those seen come first
        parts = before.at(first), before.at(second)
        whole = later.at(one)
        log_odds = self._alike(united(*parts), whole, first) - self._new[one]
        log_odds += math.log(self._joining) + _touching(self.traits(whole, *parts).distance)
        log_odds += self._stays[first] + self._stays[second]
        return Forks(one, first, second, log_odds).at(log_odds > _NEGLIGIBLE)

    @property
    def _joining(self) -> float:
        return _JOINING * (1 if self._habits.steady else 0.01)

    def traits(self, one: Bodies, first: Bodies, second: Bodies) -> Division:
        apart = first.centres - second.centres
        distance = lengths(apart).clip(1e-3)
        way, forms = apart / distance[:, None], one.forms.reshape(one.spreads.shape)
        return Division(
            growth=np.log((first.sizes + second.sizes) / one.sizes),
            imbalance=np.log(first.sizes / second.sizes),
            distance=np.log(distance / (first.radii + second.radii)),
            size=np.log(one.sizes) - self._typical,
            alignment=np.einsum("ni,nij,nj->n", way, forms, way) - 1 / self._ndim,
        )

    def _arrives(self, before: Bodies, after: Bodies, wider: np.ndarray, odd: Any) -> np.ndarray:
        """The log density of the step, if the share `odd` of objects leap by about their radius."""
        misses = lengths(after.centres - before.centres)
        usual = self._habits.step.log_density(misses, self._ndim, wider)
        leaping = log_student(misses, before.radii.clip(1), self._ndim)
        return np.logaddexp(np.log1p(-odd) + usual, np.log(odd) + leaping)

    def _alike(self, before: Bodies, after: Bodies, earlier: np.ndarray) -> np.ndarray:
        """That of the step, and how much more alike they are than any two objects."""
        odd = self._odd[earlier]
        log_odds = self._arrives(before, after, self.wider[earlier], odd)
        odd = np.where(before.on_border | after.on_border, _OFTEN_ODD, odd)
        among_all = 1.4 * self._variety, _ANY_FORM, 1.0
        for habit, width in zip(changes(self._habits, before, after), among_all, strict=True):
            log_odds += _likeness(*habit, width, odd)
        return log_odds

    def _log_shell(self, first: Bodies, second: Bodies) -> np.ndarray:
        """From the density of the log of a pair's distance to that of its two places."""
        apart = lengths(first.centres - second.centres).clip(0.1)
        return np.log((self._ndim - 1) * np.pi * apart**self._ndim)


def changes(habits: Habits, before: Bodies, after: Bodies) -> list[tuple[Spread, np.ndarray, int]]:
    """Of size, form and look: each with its habit, and its number of dimensions."""
    ndim, bands = before.centres.shape[1], before.looks.shape[1]
    return [
        (habits.growth, np.log(after.sizes / before.sizes), 1),
        (habits.reshaping, lengths(after.forms - before.forms), ndim * (ndim + 1) // 2 - 1),
        (habits.fading, lengths(after.looks - before.looks), min(bands, 2)),
    ]


def _likeness(
    habit: Spread, change: np.ndarray, ndim: int, among_all: float, odd: Any
) -> np.ndarray:
    any_two = log_student(change, max(among_all, habit.width), ndim)
    return np.log(odd + (1 - odd) * np.exp(habit.log_density(change, ndim) - any_two))


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("nd,nd->n", vectors, vectors))


def _touching(log_distance: np.ndarray) -> np.ndarray:
    """Two that are labelled as one lie no further apart than their radii, or little more."""
    return -((log_distance.clip(0) / 0.25) ** 2)


def _nearest(tree: KDTree, places: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """A row for each place, filled up with −1."""
    distances, found = tree.query(places, _CANDIDATES)
    return np.where(distances <= reach[:, None], found, -1)


def _pairs(
    near: np.ndarray, ones: Bodies, parts: Bodies, steps: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Each two of an object's nearest that have about its centre and its size between them."""
    left, right = (near[:, columns] for columns in np.triu_indices(_OF_A_PAIR, 1))
    one = np.nonzero(both := right >= 0)[0]
    first, second = left[both], right[both]
    sizes = parts.sizes[first] + parts.sizes[second]
    share = (parts.sizes[second] / sizes)[:, None]
    middle = parts.centres[first] * (1 - share) + parts.centres[second] * share
    close = (
        lengths(middle - ones.centres[one]) < (_OFF_CENTRE * ones.radii.clip(1) + 3 * steps)[one]
    )
    kept = close & (np.abs(np.log(sizes / ones.sizes[one])) < _MOST_GROWTH)
    kept &= np.abs(share[:, 0] - 0.5) < 0.5 - _LEAST_PART
    return one[kept], first[kept], second[kept]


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
