"""From tracklets to tracks, and their table.

The frames around a split or a join tell whether it is real.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.tracks.detections import Detections, carried, concatenated, mahalanobis2, united
from bmsseg.tracks.events import lengths
from bmsseg.tracks.linking import Tracklets

_BRIEF = 2  # frames; a piece that lasts no longer may be an error of the labels
_LEAST_SISTER = 0.25  # of the other daughter; a smaller piece has only broken off
_UNDIVIDED, _LEAST_BESIDE_A_WHOLE = 0.8, 0.55  # of the mother; and then, of the other daughter
_SHOWING = 0.5  # of what a second object would add to the size of a label, and to its spread
# Two daughters under one label: its variance along their way against that across, and its fullness
# against the mother's.
_DRAWN_OUT, _WAISTED = 2, 0.97
_LONGEST_JOIN = 8  # frames, of two objects that are never seen apart again


class Join(NamedTuple):
    """Several tracks under one label."""

    row: int  # of the frame's objects
    tracks: list[int]
    parts: Detections  # where each of them is likely to be


class Lineage(NamedTuple):
    """Tracks are numbered from 1."""

    tracks: list[np.ndarray]  # for each frame, that of each object
    pieces: list[np.ndarray]  # likewise: the track that an object is a piece of, or else its own
    joins: list[list[Join]]
    parents: np.ndarray  # of each track, or 0


class _Held(NamedTuple):
    tracks: list[int]
    parts: Detections


def lineage_of(frames: Sequence[Detections], tracklets: Tracklets) -> Lineage:
    walk = _Walk(frames, tracklets)
    for tracklet in range(len(walk.tracks)):
        walk.visit(tracklet)
    tracks = [walk.tracks[own] for own in tracklets.of_objects]
    pieces = [walk.pieces[own] for own in tracklets.of_objects]
    return Lineage(tracks, pieces, walk.joins, np.array(walk.parents))


class _Walk:
    """It visits the tracklets in the order in which they begin."""

    def __init__(self, frames: Sequence[Detections], tracklets: Tracklets) -> None:
        self._frames, self._steady = frames, tracklets.steady
        everyone = np.concatenate(tracklets.of_objects)
        order, self._lengths = np.argsort(everyone, stable=True), np.bincount(everyone)
        self._starts = np.cumsum(self._lengths) - self._lengths
        counts = [len(own) for own in tracklets.of_objects]
        rows = np.concatenate([np.arange(count) for count in counts])
        self._appearances = np.column_stack([np.arange(len(counts)).repeat(counts), rows])[order]
        self._after: dict[int, list[int]] = defaultdict(list)
        self._before: dict[int, list[int]] = defaultdict(list)
        edges = [(one, part) for one, *parts in tracklets.splits.tolist() for part in parts]
        edges += [(part, one) for one, *parts in tracklets.joins.tolist() for part in parts]
        for earlier, later in edges:
            self._after[earlier].append(later)
            self._before[later].append(earlier)
        self._held: dict[int, _Held] = {}  # by the tracklets that hold several tracks
        self.tracks, self.pieces = np.zeros((2, len(self._lengths)), np.int32)
        self.joins: list[list[Join]] = [[] for _ in frames]
        self.parents = [0]

    def visit(self, tracklet: int) -> None:
        if self.tracks[tracklet]:  # along with its sister
            return
        if len(before := self._before[tracklet]) == 2:
            self._join(tracklet, *sorted(before, key=self._size, reverse=True))
        elif before:
            self._split(before[0], *sorted(self._after[before[0]], key=self._size, reverse=True))
        else:
            self._give(tracklet, self._new_track())

    def _split(self, one: int, large: int, small: int) -> None:
        track = int(self.tracks[one])
        if one in self._held:
            tracks, parts = self._held.pop(one)
            places = np.concatenate([self._detection(each, 0).centres for each in (large, small)])
            places = places - places.mean(0) + parts.centres.mean(0)
            to_large, to_small = mahalanobis2(parts, places).T
            order = np.argsort(to_large - to_small, stable=True)
            share = self._size(large) / (self._size(large) + self._size(small))
            cut = min(max(round(share * len(tracks)), 1), len(tracks) - 1)
            for tracklet, own in (large, order[:cut]), (small, order[cut:]):
                self._hold(tracklet, _Held([tracks[k] for k in own], parts.at(own)))
        elif whole := self._rejoined(large, small):
            self._give(large, track)
            self._give(small, self._new_track(), piece_of=track)
            self._give(whole, track)
        elif stubs := [each for each in (small, large) if self._is_stub(each)]:
            self._give(large + small - stubs[0], track)
            self._give(stubs[0], self._new_track())
        else:
            # What has only just split is more likely a clump that comes apart.
            clump = self._steady and len(self._before[one]) == 1 and self._lengths[one] <= _BRIEF
            # A small thing beside one that has kept its size has only come into view.
            whole = (
                self._steady and self._size(large) > _UNDIVIDED * self._detection(one, -1).sizes[0]
            )
            least = _LEAST_BESIDE_A_WHOLE if whole else _LEAST_SISTER
            clump = clump or self._size(small) < least * self._size(large)
            self._give(large, track if clump else self._new_track(track))
            self._give(small, self._new_track(0 if clump else track))
            if not clump:
                self._date_back(one, large, small)

    def _date_back(self, mother: int, *daughters: int) -> None:
        """New daughters may share a label, which then has a waist across the way that they part."""
        parts = concatenated(*(self._detection(each, 0) for each in daughters))
        last = self._appearances_of(mother)[::-1][: 3 * _BRIEF].tolist()
        wholes = [self._frames[frame].at([row]) for frame, row in last]
        fullest = max(whole.fullness[0] for whole in wholes)
        for (frame, row), whole in zip(last[:-1][: _BRIEF + 1], wholes, strict=False):
            way = np.subtract(*parts.centres)
            along = way @ whole.forms.reshape(len(way), -1) @ way
            stretched = along > _DRAWN_OUT / (_DRAWN_OUT + len(way) - 1) * (way @ way)
            if whole.on_border[0] or not stretched or whole.fullness[0] > _WAISTED * fullest:
                return
            parts = carried(parts, whole)
            self.joins[frame].append(Join(row, self.tracks[list(daughters)].tolist(), parts))

    def _join(self, one: int, large: int, small: int) -> None:
        parts_again, length = len(self._after[one]) == 2, self._lengths[one]
        for piece, rest in (small, large), (large, small):
            fleeting = not self._before[piece] and self._lengths[piece] <= _BRIEF
            if fleeting and (not parts_again or length > 2 * self._lengths[piece]):
                self.pieces[piece] = self.tracks[rest]
                self._hold(one, self._last_held(rest))
                return
        first, second = self._last_held(large), self._last_held(small)
        both = _Held(first.tracks + second.tracks, concatenated(first.parts, second.parts))
        if not _holds_all(whole := self._detection(one, 0), both.parts):
            both = min(first, second, key=lambda held: _unlikeness(whole, held.parts).min())
        elif not self._after[one] and length > _LONGEST_JOIN:
            both = first
        self._hold(one, both)

    def _rejoined(self, first: int, second: int) -> int | None:
        """The tracklet that two pieces become again, if they were apart too briefly to believe."""
        after, apart = self._after[first], self._lengths[first]
        if len(after) != 1 or after != self._after[second]:
            return None
        if len(again := self._after[whole := after[0]]) == 2:
            # Daughters often touch once more before they part for good.
            if self._lengths[whole] <= _BRIEF and self._lengths[again].min() > 2 * _BRIEF:
                return None
            return whole if apart <= min(self._lengths[whole], 2 * _BRIEF) else None
        return whole if apart <= max(self._lengths[whole], _BRIEF) else None

    def _is_stub(self, tracklet: int) -> bool:
        last_frame = self._appearances_of(tracklet)[-1, 0]
        ends = not self._after[tracklet] and last_frame < len(self._frames) - 1
        brief = self._lengths[tracklet] <= _BRIEF and not self._detection(tracklet, -1).on_border[0]
        return self._steady and ends and brief

    def _hold(self, tracklet: int, held: _Held) -> None:
        tracks, parts = held
        self._give(tracklet, tracks[int(_unlikeness(self._detection(tracklet, 0), parts).argmin())])
        if not tracks[1:]:
            return
        seen_apart = [parts]
        if len(after := self._after[tracklet]) == 2:
            seen_apart.append(concatenated(*(self._detection(each, 0) for each in after)))
        for frame, row in self._appearances_of(tracklet).tolist():
            parts = carried(parts, whole := self._frames[frame].at([row]))
            if all(_holds_all(whole, apart) for apart in seen_apart):
                self.joins[frame].append(Join(row, tracks, parts))
        self._held[tracklet] = _Held(tracks, parts)

    def _last_held(self, tracklet: int) -> _Held:
        if tracklet in self._held:
            return self._held.pop(tracklet)
        return _Held([int(self.tracks[tracklet])], self._detection(tracklet, -1))

    def _give(self, tracklet: int, track: int, piece_of: int = 0) -> None:
        self.tracks[tracklet], self.pieces[tracklet] = track, piece_of or track

    def _new_track(self, parent: int = 0) -> int:
        self.parents.append(parent)
        return len(self.parents) - 1

    def _appearances_of(self, tracklet: int) -> np.ndarray:
        """Rows of a frame, and of the object's row in it."""
        return self._appearances[self._starts[tracklet] :][: self._lengths[tracklet]]

    def _detection(self, tracklet: int, at: int) -> Detections:
        frame, row = self._appearances_of(tracklet)[at]
        return self._frames[frame].at([row])

    def _size(self, tracklet: int) -> float:
        return float(self._detection(tracklet, 0).sizes[0])


def _unlikeness(whole: Detections, parts: Detections) -> np.ndarray:
    return np.log(whole.sizes / parts.sizes) + lengths(whole.intensities - parts.intensities)


def _holds_all(whole: Detections, parts: Detections) -> bool:
    """Or else it is the right outline of one, and another was missed. That must not be cut."""
    largest, together = parts.at([parts.sizes.argmax()]), parts.at([0])
    for row in range(1, len(parts.sizes)):
        together = united(together, parts.at([row]))
    rest = together.sizes - largest.sizes
    own, least, most = (np.trace(each.covariances[0]) for each in (whole, largest, together))
    return bool(
        rest >= _LEAST_SISTER * largest.sizes
        and whole.sizes >= largest.sizes + _SHOWING * rest
        and own >= least ** (1 - _SHOWING) * most**_SHOWING
    )


def track_table(
    labels: np.ndarray,
    frames: np.ndarray,
    centres: np.ndarray,
    parents: np.ndarray,
    unit: tuple[str, np.ndarray] | None,
    seconds: np.ndarray | None,
) -> dict[str, np.ndarray]:
    """From a row for each object, in the order of the frames. `parents` has one for each track.

    `centres` are in pixels. `unit` is the name of a true one, with the centres in that.
    """
    order = np.argsort(labels, stable=True)
    tracks, firsts, counts = np.unique(labels[order], return_index=True, return_counts=True)
    first, last = order[firsts], order[firsts + counts - 1]
    table = {"label": tracks, "parent": parents[tracks], "first_frame": frames[first]}
    table |= {"last_frame": frames[last], "n_frames": counts}
    spans = np.where(counts > 1, frames[last] - frames[first], np.nan)
    if seconds is not None:
        table |= {"start_s": seconds[first], "duration_s": seconds[last] - seconds[first]}
    by_ending = {"": centres, f"_{unit[0]}": unit[1]} if unit else {"": centres}
    for ending, places in by_ending.items():
        steps = np.linalg.norm(np.diff(places[order], axis=0, prepend=0), axis=1)
        steps[firsts] = 0
        path = np.bincount(np.arange(len(tracks)).repeat(counts), steps, len(tracks))
        table[f"path_length{ending}"] = path
        table[f"displacement{ending}"] = np.linalg.norm(places[last] - places[first], axis=1)
        table[f"speed{ending}_per_frame" if ending else "speed"] = path / spans
        if seconds is not None:
            durations = np.where(counts > 1, table["duration_s"], np.nan)
            table[f"speed{ending or '_px'}_per_s"] = path / durations
    return table
