"""Link each frame's objects to those before, into strands that neither split nor join."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bmsseg.tracks.detections import Bodies, joined
from bmsseg.tracks.events import Earlier, Events, Odds, changes, lengths
from bmsseg.tracks.motion import Habits, moves_around, nearness, shift_of_the_field

LONGEST_GAP = 2  # frames
_REHEARSED_OBJECTS, _REHEARSED_FRAMES = 3000, 40
_PACE_TRUST = 10  # the usual step counts as so many objects against those of one pair of frames


class Strands(NamedTuple):
    """They are numbered in the order in which they begin."""

    of_objects: list[np.ndarray]  # for each frame
    splits: np.ndarray  # rows of a strand, and the two that follow it
    joins: np.ndarray  # rows of a strand, and the two that came before it
    steady: bool  # objects seldom vanish for good


def strands_of(frames: Sequence[Bodies], extent: float) -> Strands:
    """Lengths are in typical radii, and `extent` is the area or the volume of a frame."""
    shown = [frame for frame in frames if len(frame.sizes)]
    habits = Habits(_first_guess_of_the_step(shown[:_REHEARSED_FRAMES]))
    # The first frames are gone through twice, so that they too are linked by learnt habits.
    counts = accumulate(len(frame.sizes) for frame in shown[:_REHEARSED_FRAMES])
    rehearsed = shown[: max(sum(count < _REHEARSED_OBJECTS for count in counts), 2)]
    for series in (rehearsed, frames):
        linker = _Linker(habits, frames[0], extent)
        of_objects = [linker.follow(frame) for frame in series]
    splits, joins = (np.concatenate(rows) for rows in (linker.splits, linker.joins))
    return Strands(of_objects, splits, joins, habits.steady)


def _first_guess_of_the_step(frames: Sequence[Bodies]) -> float:
    """Where objects are few, they may go much further than their width."""
    steps = [KDTree(b.centres).query(a.centres[:200])[0] for a, b in pairwise(frames[:10])]
    return max(float(np.median(np.concatenate(steps))) / 1.5 if steps else 0, 0.3)


class _Open(NamedTuple):
    """The ends of the strands that may go on. Those of the last frame come first."""

    strands: np.ndarray
    missed: np.ndarray
    joined: np.ndarray
    ages: np.ndarray
    velocities: np.ndarray  # against the field


class _Linker:
    def __init__(self, habits: Habits, like: Bodies, extent: float) -> None:
        self._habits, self._extent, self._count = habits, extent, 0
        self._bodies, self._shift = like.at(slice(0)), np.zeros(like.centres.shape[1])
        none = np.zeros(0, int)
        self._open = _Open(none, none, none > 0, none, self._bodies.centres)
        self._around = self._bodies.centres  # the move of each one's neighbours, against the field
        self.splits, self.joins = ([np.zeros((0, 3), int)] for _ in range(2))

    def follow(self, later: Bodies) -> np.ndarray:
        """The strand of each object of the next frame."""
        before, ends, count = self._bodies, self._open, len(later.sizes)
        strands, velocities = np.full(count, -1), np.zeros_like(later.centres)
        expected, events = before.centres + self._shift, Events.none()
        if count and len(ends.strands):
            odds = self._odds(later)
            expected, events = odds.earlier.bodies.centres, odds.likeliest()
            self._learn_moves(odds, events)
            self._learn_fates(odds, events)
        links, splits, joins = events
        source, target = links.earlier, links.later
        strands[target] = ends.strands[source]
        moves = later.centres[target] - before.centres[source] - self._shift
        velocities[target] = np.where(ends.missed[source, None], ends.velocities[source], moves)
        begun = np.flatnonzero(strands < 0)
        strands[begun], self._count = self._count + np.arange(len(begun)), self._count + len(begun)
        for rows, forks, one, two in (
            (self.splits, splits, ends.strands, strands),
            (self.joins, joins, strands, ends.strands),
        ):
            rows.append(np.column_stack([one[forks.one], two[forks.first], two[forks.second]]))

        of_two = np.zeros(count, bool)
        of_two[target], of_two[joins.one] = ends.joined[source], True
        ages = np.full(count, np.inf)
        ages[target], ages[splits.first], ages[splits.second] = ends.ages[source] + 1, 0, 0
        waits = ends.missed < LONGEST_GAP
        waits[events.earlier] = False
        self._bodies = joined(later, before._replace(centres=expected).at(waits))
        seen = _Open(strands, np.zeros(count, int), of_two, ages, velocities)
        waiting = (column[waits] for column in ends._replace(missed=ends.missed + 1))
        self._open = _Open(*map(np.concatenate, zip(seen, waiting, strict=True)))
        return strands

    def _odds(self, later: Bodies) -> Odds:
        """A first guess at the links gives the drift, of the whole field and around each object."""
        habits, before, ends, tree = self._habits, self._bodies, self._open, KDTree(later.centres)
        count, ndim = before.centres.shape
        density = max(count, len(later.sizes)) / self._extent

        def odds_at(places: np.ndarray, pace: float) -> Odds:
            earlier = Earlier(before._replace(centres=places), ends.missed, ends.joined, ends.ages)
            return Odds(habits, earlier, later, tree, density, pace)

        places = before.centres + habits.following[1] * ends.velocities
        near = float(np.clip(2.5 * habits.step.width, 0.4, 0.7))
        shift = shift_of_the_field(places, tree, self._shift, near)
        first = odds_at(places + shift, 1)
        source, target, chances = first.likely_links()
        moves = later.centres[target] - (places + shift)[source]
        misses = lengths(moves) / first.wider[source] / habits.step.width
        chances *= ends.missed[source] == 0
        trust = chances * nearness(misses, ndim)
        pace = np.sqrt((trust @ misses**2 / ndim + _PACE_TRUST) / (chances.sum() + _PACE_TRUST))
        common = trust @ moves / (trust.sum() + 2)  # a few objects are not the field
        self._shift = shift + common
        self._around = moves_around(before.centres, source, moves - common, trust)
        return odds_at(places + self._shift + habits.following[0] * self._around, pace)

    def _learn_moves(self, odds: Odds, events: Events) -> None:
        habits, ends, (source, target, _) = self._habits, self._open, events.links
        expected, after = odds.earlier.bodies.at(source), odds.later.at(target)
        seen = ends.missed[source] == 0
        plain = 1.0 * (seen & ~expected.on_border & ~after.on_border)
        moves = after.centres - self._bodies.centres[source] - self._shift
        misses = lengths(after.centres - expected.centres) / np.sqrt(expected.radii.clip(1))
        habits.learn_following(
            np.array([self._around[source], ends.velocities[source], moves]),
            plain * (misses < 4 * habits.step.width),
        )
        habits.step.learn(misses, 1.0 * seen, moves.shape[1])
        for spread, change, ndim in changes(habits, expected, after):
            spread.learn(change, plain, max(ndim, 1))

    def _learn_fates(self, odds: Odds, events: Events) -> None:
        habits, ends, before, later = self._habits, self._open, odds.earlier.bodies, odds.later
        gone, new = ~before.on_border, ~later.on_border
        gone[events.earlier] = new[events.later] = False
        inner, seen = ~before.on_border, ends.missed == 0
        habits.lost.learn((seen & gone).sum(), (seen & inner).sum())
        habits.found_again.learn((~seen & inner & ~gone).sum(), (inner & (ends.missed == 1)).sum())
        habits.new.learn(new.sum(), (~later.on_border).sum())
        habits.joining.learn(len(events.joins.one), seen.sum())
        born = events.splits.at(~ends.joined[events.splits.one])
        habits.dividing.learn(len(born.one), seen.sum())
        traits = odds.traits(before.at(born.one), later.at(born.first), later.at(born.second))
        for spread, values in zip(habits.division, traits, strict=True):
            spread.learn(values, np.ones(len(values)))
