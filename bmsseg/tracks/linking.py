"""Link each frame's objects to those before, into tracklets that neither split nor join."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bmsseg.tracks.detections import Detections, concatenated
from bmsseg.tracks.events import Earlier, Events, Odds, changes, lengths
from bmsseg.tracks.motion import MotionModel, moves_around, robust_weight, shift_of_the_field

_LONGEST_GAP = 2  # frames
_WARM_UP_OBJECTS, _WARM_UP_FRAMES = 3000, 40  # at most
_PACE_PRIOR = 10  # the usual step counts as so many objects against those of one pair of frames
# In the search for the field's shift, a centre so near another is on it. Under a radius, it cannot
# be on a neighbour too.
_NEAR_IN_STEPS, _NEAR = 2.5, (0.4, 0.7)
_OUTLYING_STEP = 4  # usual steps; a longer leap says nothing of how objects follow each other


class Tracklets(NamedTuple):
    """They are numbered in the order in which they begin."""

    of_objects: list[np.ndarray]  # for each frame
    splits: np.ndarray  # rows of a tracklet, and the two that follow it
    joins: np.ndarray  # rows of a tracklet, and the two that came before it
    steady: bool  # objects seldom vanish for good


def tracklets_of(frames: Sequence[Detections], extent: float) -> Tracklets:
    """Lengths are in typical radii, and `extent` is the area or the volume of a frame."""
    shown = [frame for frame in frames if len(frame.sizes)]
    model = MotionModel(_first_guess_of_the_step(shown[:_WARM_UP_FRAMES]))
    # The first frames are gone through twice, so that they too are linked by a learnt model.
    counts = accumulate(len(frame.sizes) for frame in shown[:_WARM_UP_FRAMES])
    warm_up = shown[: max(sum(count < _WARM_UP_OBJECTS for count in counts), 2)]
    for series in (warm_up, frames):
        linker = _Linker(model, frames[0], extent)
        of_objects = [linker.follow(frame) for frame in series]
    splits, joins = (np.concatenate(rows) for rows in (linker.splits, linker.joins))
    return Tracklets(of_objects, splits, joins, model.steady)


def _first_guess_of_the_step(frames: Sequence[Detections]) -> float:
    """Where objects are few, they may go much further than their width."""
    steps = [KDTree(b.centres).query(a.centres[:200])[0] for a, b in pairwise(frames[:10])]
    return max(float(np.median(np.concatenate(steps))) / 1.5 if steps else 0, 0.3)


class _Linker:
    def __init__(self, model: MotionModel, like: Detections, extent: float) -> None:
        self._model, self._extent, self._count = model, extent, 0
        nothing, none = like.at(slice(0)), np.zeros(0, int)
        self._ends = Earlier(nothing, none, none > 0, none, none, nothing.centres)
        self._shift = np.zeros(like.centres.shape[1])
        self._around = nothing.centres  # the move of each one's neighbours, against the field
        self.splits, self.joins = ([np.zeros((0, 3), int)] for _ in range(2))

    def follow(self, later: Detections) -> np.ndarray:
        """The tracklet of each object of the next frame."""
        before, ends, count = self._ends.detections, self._ends, len(later.sizes)
        tracklets, velocities = np.full(count, -1), np.zeros_like(later.centres)
        expected, events = before.centres + self._shift, Events.none()
        if count and len(ends.tracklets):
            odds = self._odds(later)
            expected, events = odds.earlier.detections.centres, odds.likeliest()
            self._learn_moves(odds, events)
            self._learn_fates(odds, events)
        links, splits, joins = events
        source, target = links.earlier, links.later
        tracklets[target] = ends.tracklets[source]
        moves = later.centres[target] - before.centres[source] - self._shift
        velocities[target] = np.where(ends.missed[source, None], ends.velocities[source], moves)
        begun = np.flatnonzero(tracklets < 0)
        tracklets[begun] = self._count + np.arange(len(begun))
        self._count += len(begun)
        for rows, forks, one, two in (
            (self.splits, splits, ends.tracklets, tracklets),
            (self.joins, joins, tracklets, ends.tracklets),
        ):
            rows.append(np.column_stack([one[forks.one], two[forks.first], two[forks.second]]))

        of_two = np.zeros(count, bool)
        of_two[target], of_two[joins.one] = ends.joined[source], True
        ages = np.full(count, np.inf)
        ages[target], ages[splits.first], ages[splits.second] = ends.ages[source] + 1, 0, 0
        waits = ends.missed < _LONGEST_GAP
        waits[events.earlier] = False
        detections = concatenated(later, before._replace(centres=expected).at(waits))
        seen = np.zeros(count, int), of_two, ages, tracklets, velocities
        waiting = (column[waits] for column in ends._replace(missed=ends.missed + 1)[1:])
        self._ends = Earlier(detections, *map(np.concatenate, zip(seen, waiting, strict=True)))
        return tracklets

    def _odds(self, later: Detections) -> Odds:
        """A first guess at the links gives the drift, of the whole field and around each object."""
        model, ends, before = self._model, self._ends, self._ends.detections
        tree, (count, ndim) = KDTree(later.centres), before.centres.shape
        density = max(count, len(later.sizes)) / self._extent
        places = before.centres + model.following[1] * ends.velocities
        near = float(np.clip(_NEAR_IN_STEPS * model.step.width, *_NEAR))
        shift = shift_of_the_field(places, tree, self._shift, near)
        first = Odds(model, ends.moved_to(places + shift), later, tree, density, 1)
        source, target, probabilities = first.likely_links()
        moves = later.centres[target] - (places + shift)[source]
        misses = lengths(moves) / first.wider[source] / model.step.width
        probabilities *= ends.missed[source] == 0
        trust = probabilities * robust_weight(misses, ndim)
        squares = trust @ misses**2 / ndim
        pace = np.sqrt((squares + _PACE_PRIOR) / (probabilities.sum() + _PACE_PRIOR))
        common = trust @ moves / (trust.sum() + 2)  # a few objects are not the field
        self._shift = shift + common
        self._around = moves_around(before.centres, source, moves - common, trust)
        places = places + self._shift + model.following[0] * self._around
        return Odds(model, ends.moved_to(places), later, tree, density, pace)

    def _learn_moves(self, odds: Odds, events: Events) -> None:
        model, ends, (source, target, _) = self._model, self._ends, events.links
        expected, after = odds.earlier.detections.at(source), odds.later.at(target)
        seen = ends.missed[source] == 0
        plain = 1.0 * (seen & ~expected.on_border & ~after.on_border)
        moves = after.centres - ends.detections.centres[source] - self._shift
        misses = lengths(after.centres - expected.centres) / np.sqrt(expected.radii.clip(1))
        model.learn_following(
            np.array([self._around[source], ends.velocities[source], moves]),
            plain * (misses < _OUTLYING_STEP * model.step.width),
        )
        model.step.learn(misses, 1.0 * seen, moves.shape[1])
        for usual, change, ndim in changes(model, expected, after):
            usual.learn(change, plain, max(ndim, 1))

    def _learn_fates(self, odds: Odds, events: Events) -> None:
        model, ends, before, later = self._model, self._ends, odds.earlier.detections, odds.later
        gone, new = ~before.on_border, ~later.on_border
        gone[events.earlier] = new[events.later] = False
        inner, seen = ~before.on_border, ends.missed == 0
        model.lost.learn((seen & gone).sum(), (seen & inner).sum())
        model.found_again.learn((~seen & inner & ~gone).sum(), (inner & (ends.missed == 1)).sum())
        model.new.learn(new.sum(), (~later.on_border).sum())
        model.joining.learn(len(events.joins.one), seen.sum())
        born = events.splits.at(~ends.joined[events.splits.one])
        model.dividing.learn(len(born.one), seen.sum())
        features = odds.features(before.at(born.one), later.at(born.first), later.at(born.second))
        for usual, values in zip(model.division, features, strict=True):
            usual.learn(values, np.ones(len(values)))
