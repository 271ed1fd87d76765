"""What may have become of the objects between two frames, and the odds of each event.

Odds are against the event's earlier objects being lost, and its later ones being new. Lengths are
in typical radii.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bmsseg.compiled.jit import compiled
from bmsseg.tracks.detections import Detections, united
from bmsseg.tracks.motion import Division, MotionModel, StudentT, log_student

_CANDIDATES, _OF_A_PAIR = 6, 5  # the nearest objects that one may become, or divide into
_REACH, _REACH_IN_STEPS = 4, 5  # an object goes no further than its radii, or usual steps, say
# The share of outliers, whose move or change the model does not explain: usually, and in a
# division, just after one, or on the border.
_OUTLIERS, _MANY_OUTLIERS = 0.03, 0.3
_NEWBORN, _YOUNG, _SOON_AGAIN = 1, 3, 0.1  # frames; the young divide this much as often
_AT_THE_BORDER = 0.15  # the probability of entering or leaving there
_JOINING, _PARTING = 0.01, 0.3  # that two are labelled as one, and that this ends
_IF_UNSTEADY = 0.01  # a factor on joins, where lost objects would be mistaken for them
_ANY_FORM = 0.12  # how much any two objects differ in form
_OFF_CENTRE = 2  # radii; the middle of two parts lies no further from their whole
_MOST_GROWTH, _LEAST_PART = 1.2, 0.1  # of two parts: the log of their size over the whole, a share
_LEAST_VARIETY = 0.3  # of log sizes, so that objects of one size may still grow
_OF_TWO = 1.4  # about √2: two objects differ more than one does from the typical
_TOUCHING = 0.25  # the log of how much further than their radii two joined objects may lie
_NEGLIGIBLE, _CONVINCING = -3, 2  # log odds

_ROUNDS, _SETTLED = 60, 1e-3  # of belief propagation: at most, and the change at which it ends
_MOST_LOG_ODDS = 25  # beyond this, a sum of odds would lose its small terms


class Earlier(NamedTuple):
    """The ends of open tracklets: a frame's objects, and then those lost just before it."""

    detections: Detections
    missed: np.ndarray  # in how many frames
    joined: np.ndarray  # it was made of two
    ages: np.ndarray  # frames since it split from another
    tracklets: np.ndarray
    velocities: np.ndarray  # against the field

    def moved_to(self, centres: np.ndarray) -> "Earlier":
        return self._replace(detections=self.detections._replace(centres=centres))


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
        model: MotionModel,
        earlier: Earlier,
        later: Detections,
        tree: KDTree,
        density: float,
        pace: float,
    ) -> None:
        """The earlier objects lie where they are expected, and `tree` holds the later centres.

        `pace` widens the usual step, for this pair of frames.
        """
        self._model, self.earlier, self.later = model, earlier, later
        before, self._ndim = earlier.detections, later.centres.shape[1]
        self._outliers = np.where(earlier.ages < _NEWBORN, _MANY_OUTLIERS, _OUTLIERS)
        # Large regions' centres jump further, and so do those of objects that were not seen.
        self.wider = pace * np.sqrt((1 + earlier.missed) * before.radii.clip(1))
        lost = np.maximum(model.lost.value, _AT_THE_BORDER * before.on_border)
        again = model.found_again.value
        self._stays = np.log(np.where(earlier.missed, again / (2 - again), (1 - lost) / lost))
        self._new = np.log(density * np.maximum(model.new.value, _AT_THE_BORDER * later.on_border))
        sizes = np.log(np.concatenate([before.sizes, later.sizes]))
        self._typical = float(np.median(sizes))
        self._variety = max(float(np.abs(sizes - self._typical).mean()), _LEAST_VARIETY)
        by_size, by_steps = _REACH * before.radii.clip(1), _REACH_IN_STEPS * model.step.width
        self._near = _nearest(tree, before.centres, np.maximum(by_size, by_steps * self.wider))

    def likely_links(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their two objects and their probabilities, if nothing were to split or join."""
        links = self._links()
        return links.earlier, links.later, probabilities_of(self._members(links), links.log_odds)

    def likeliest(self) -> Events:
        links, splits, joins = self._links(), self._splits(), self._joins()
        if self._model.steady:  # or else a daughter may well take the place of one that is gone
            splits = splits.at(~self._found_again(links, splits))
        events = links, splits, joins
        taken = likeliest(self._members(*events), np.concatenate([e.log_odds for e in events]))
        linked, split, join = np.split(taken, np.cumsum([len(links.later), len(splits.one)]))
        return Events(Links(*(each[linked] for each in links)), splits.at(split), joins.at(join))

    def _found_again(self, links: Links, splits: Forks) -> np.ndarray:
        """Which splits have a part that is an object which was missed, beside one that goes on."""
        missed, count = self.earlier.missed[links.earlier] > 0, len(self.later.sizes)
        back = np.zeros(count, bool)
        back[links.later[missed & (links.log_odds > _CONVINCING)]] = True
        likely = (links.earlier * count + links.later)[links.log_odds > 0]
        first, second = (np.isin(splits.one * count + part, likely) for part in splits[1:3])
        return (back[splits.first] & second) | (back[splits.second] & first)

    def _members(self, links: Links, *forks: Forks) -> np.ndarray:
        """The objects of links, splits and joins, as `probabilities_of` numbers them."""
        start = len(self._near) + 1
        rows = [np.column_stack([links.earlier + 1, links.later + start, 0 * links.later])]
        for each, offsets in zip(forks, ([1, start, start], [start, 1, 1]), strict=False):
            rows.append(np.column_stack(each[:3]) + offsets)
        return np.concatenate(rows)

    def _links(self) -> Links:
        earlier, column = np.nonzero(self._near >= 0)
        later = self._near[earlier, column]
        log_odds = self._alike(self.earlier.detections.at(earlier), self.later.at(later), earlier)
        log_odds += self._stays[earlier] - self._new[later]
        kept = log_odds > _NEGLIGIBLE
        return Links(earlier[kept], later[kept], log_odds[kept])

    def _splits(self) -> Forks:
        """A division, or else the end of a join, or an object that is wrongly labelled as two."""
        model, before = self._model, self.earlier.detections
        one, first, second = _pairs(self._near, before, self.later, model.step.width * self.wider)
        mothers, parts = before.at(one), (self.later.at(first), self.later.at(second))
        whole, features = united(*parts), self.features(mothers, *parts)
        young = (self.earlier.ages[one] < _YOUNG) & ~self.earlier.joined[one]
        unlike = lengths(parts[0].intensities - parts[1].intensities)
        bands = min(whole.intensities.shape[1], 2)
        dividing = (
            np.log(model.dividing.value * np.where(young, _SOON_AGAIN, 1))
            + self._arrives(mothers, whole, self.wider[one], _MANY_OUTLIERS / 2)
            + _likeness(model.intensity, unlike, bands, 1, _MANY_OUTLIERS)
            + sum(map(StudentT.log_density, model.division, features))
            # Less the density of the same features by coincidence.
            - log_student(features.alignment, model.division.alignment.width)
            - log_student(features.size, self._variety)
            - sum(log_student(np.log(p.sizes) - self._typical, self._variety) for p in parts)
        )
        prior = np.where(self.earlier.joined[one], _PARTING, self._joining)
        parting = np.log(prior) + self._alike(mothers, whole, one) + _touching(features.distance)
        log_odds = np.logaddexp(dividing, parting) - self._log_shell(*parts)
        log_odds += self._stays[one] - self._new[first] - self._new[second]
        return Forks(one, first, second, log_odds).at(log_odds > _NEGLIGIBLE)

    def _joins(self) -> Forks:
        """Two objects that are labelled as one."""
        before, later, seen = self.earlier.detections, self.later, self.earlier.missed == 0
        near = _nearest(KDTree(before.centres[seen]), later.centres, 2 * later.radii + 1)
        steps = np.full(len(near), self._model.step.width)
        one, first, second = _pairs(near, later, before, steps)  # those seen come first
        parts = before.at(first), before.at(second)
        whole = later.at(one)
        log_odds = self._alike(united(*parts), whole, first) - self._new[one]
        log_odds += math.log(self._joining) + _touching(self.features(whole, *parts).distance)
        log_odds += self._stays[first] + self._stays[second]
        return Forks(one, first, second, log_odds).at(log_odds > _NEGLIGIBLE)

    @property
    def _joining(self) -> float:
        return _JOINING * (1 if self._model.steady else _IF_UNSTEADY)

    def features(self, one: Detections, first: Detections, second: Detections) -> Division:
        apart = first.centres - second.centres
        distance = lengths(apart).clip(1e-3)
        way, forms = apart / distance[:, None], one.forms.reshape(one.covariances.shape)
        return Division(
            growth=np.log((first.sizes + second.sizes) / one.sizes),
            imbalance=np.log(first.sizes / second.sizes),
            distance=np.log(distance / (first.radii + second.radii)),
            size=np.log(one.sizes) - self._typical,
            alignment=np.einsum("ni,nij,nj->n", way, forms, way) - 1 / self._ndim,
        )

    def _arrives(
        self, before: Detections, after: Detections, wider: np.ndarray, outliers: Any
    ) -> np.ndarray:
        """The log density of the step, if the share of `outliers` leap by about their radius."""
        misses = lengths(after.centres - before.centres)
        usual = self._model.step.log_density(misses, self._ndim, wider)
        leaping = log_student(misses, before.radii.clip(1), self._ndim)
        return np.logaddexp(np.log1p(-outliers) + usual, np.log(outliers) + leaping)

    def _alike(self, before: Detections, after: Detections, earlier: np.ndarray) -> np.ndarray:
        """That of the step, and how much more alike they are than any two objects."""
        outliers = self._outliers[earlier]
        log_odds = self._arrives(before, after, self.wider[earlier], outliers)
        outliers = np.where(before.on_border | after.on_border, _MANY_OUTLIERS, outliers)
        among_all = _OF_TWO * self._variety, _ANY_FORM, 1.0
        for usual, width in zip(changes(self._model, before, after), among_all, strict=True):
            log_odds += _likeness(*usual, width, outliers)
        return log_odds

    def _log_shell(self, first: Detections, second: Detections) -> np.ndarray:
        """From the density of the log of a pair's distance to that of its two places."""
        apart = lengths(first.centres - second.centres).clip(0.1)
        return np.log((self._ndim - 1) * np.pi * apart**self._ndim)


def changes(
    model: MotionModel, before: Detections, after: Detections
) -> list[tuple[StudentT, np.ndarray, int]]:
    """Of size, form and intensity: each with its distribution, and its number of dimensions."""
    ndim, bands = before.centres.shape[1], before.intensities.shape[1]
    return [
        (model.growth, np.log(after.sizes / before.sizes), 1),
        (model.reshaping, lengths(after.forms - before.forms), ndim * (ndim + 1) // 2 - 1),
        (model.intensity, lengths(after.intensities - before.intensities), min(bands, 2)),
    ]


def _likeness(
    usual: StudentT, change: np.ndarray, ndim: int, among_all: float, outliers: Any
) -> np.ndarray:
    any_two = log_student(change, max(among_all, usual.width), ndim)
    return np.log(outliers + (1 - outliers) * np.exp(usual.log_density(change, ndim) - any_two))


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("nd,nd->n", vectors, vectors))


def _touching(log_distance: np.ndarray) -> np.ndarray:
    """Two that are labelled as one lie no further apart than their radii, or little more."""
    return -((log_distance.clip(0) / _TOUCHING) ** 2)


def _nearest(tree: KDTree, places: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """A row for each place, filled up with −1."""
    distances, found = tree.query(places, _CANDIDATES)
    return np.where(distances <= reach[:, None], found, -1)


def _pairs(
    near: np.ndarray, ones: Detections, parts: Detections, steps: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Each two of an object's nearest that have about its centre and its size between them."""
    left, right = (near[:, columns] for columns in np.triu_indices(_OF_A_PAIR, 1))
    one = np.nonzero(both := right >= 0)[0]
    first, second = left[both], right[both]
    sizes = parts.sizes[first] + parts.sizes[second]
    share = (parts.sizes[second] / sizes)[:, None]
    middle = parts.centres[first] * (1 - share) + parts.centres[second] * share
    reach = _OFF_CENTRE * ones.radii.clip(1) + 3 * steps
    close = lengths(middle - ones.centres[one]) < reach[one]
    kept = close & (np.abs(np.log(sizes / ones.sizes[one])) < _MOST_GROWTH)
    kept &= np.abs(share[:, 0] - 0.5) < 0.5 - _LEAST_PART
    return one[kept], first[kept], second[kept]


@compiled
def _propagate(
    members: np.ndarray,
    odds: np.ndarray,
    claims: np.ndarray,
    totals: np.ndarray,
    probabilities: np.ndarray,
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
            probability = odds[event] / (odds[event] + against)
            change = max(change, abs(probability - probabilities[event]))
            probabilities[event] = probability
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


def probabilities_of(members: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """Each row has an event's objects, counted from 1, and ends in 0 if there are only two.

    Its odds are against all of them staying free.
    """
    odds, probabilities = np.exp(log_odds.clip(max=_MOST_LOG_ODDS)), np.zeros(len(members))
    totals = np.ones(members.max(initial=0) + 1)
    _propagate(members, odds, np.zeros(members.shape), totals, probabilities)
    return probabilities


def likeliest(members: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """Which events to take. No two of them share an object."""
    order = np.argsort(-probabilities_of(members, log_odds), stable=True)
    used, taken = np.zeros(members.max(initial=0) + 1, np.bool_), np.zeros(len(order), np.bool_)
    _take_in_order(members, order[log_odds[order] > 0], used, taken)
    return taken
