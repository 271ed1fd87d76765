"""From strands to tracks. The frames around a split or a join tell whether it is real."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.tracks.detections import Bodies, carried, joined, remoteness
from bmsseg.tracks.linking import Strands

_BRIEF = 2  # frames; a piece that lasts no longer may be an error of the labels
_LEAST_SISTER = 0.25  # of the other daughter; a smaller piece has only broken off
_LONGEST_JOIN = 8  # frames, of two objects that are never seen apart again


class Join(NamedTuple):
    """Several tracks under one label."""

    row: int  # of the frame's objects
    tracks: list[int]
    parts: Bodies  # where each of them is likely to be


class Lineage(NamedTuple):
    """Tracks are numbered from 1."""

    tracks: list[np.ndarray]  # for each frame, that of each object
    pieces: list[np.ndarray]  # likewise: the track that an object is a piece of, or else its own
    joins: list[list[Join]]
    parents: np.ndarray  # of each track, or 0


class _Held(NamedTuple):
    tracks: list[int]
    parts: Bodies


def lineage_of(frames: Sequence[Bodies], strands: Strands) -> Lineage:
    walk = _Walk(frames, strands)
    for strand in range(len(walk.tracks)):
        walk.visit(strand)
    tracks, pieces = ([of[own] for own in strands.of_objects] for of in (walk.tracks, walk.pieces))
    return Lineage(tracks, pieces, walk.joins, np.array(walk.parents))


class _Walk:
    """It visits the strands in the order in which they begin."""

    def __init__(self, frames: Sequence[Bodies], strands: Strands) -> None:
        self._frames, self._steady = frames, strands.steady
        everyone = np.concatenate(strands.of_objects)
        order, self._lengths = np.argsort(everyone, stable=True), np.bincount(everyone)
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._sightings = np.concatenate(
            [
                np.column_stack([np.full(len(own), at), np.arange(len(own))])
                for at, own in enumerate(strands.of_objects)
            ]
        )[order]
        self._after: dict[int, list[int]] = defaultdict(list)
        self._before: dict[int, list[int]] = defaultdict(list)
        edges = [(one, part) for one, *parts in strands.splits.tolist() for part in parts]
        edges += [(part, one) for one, *parts in strands.joins.tolist() for part in parts]
        for earlier, later in edges:
            self._after[earlier].append(later)
            self._before[later].append(earlier)
        self._held: dict[int, _Held] = {}  # by the strands that hold several tracks
        self.tracks, self.pieces = np.zeros((2, len(self._lengths)), np.int32)
        self.joins: list[list[Join]] = [[] for _ in frames]
        self.parents = [0]

    def visit(self, strand: int) -> None:
        if self.tracks[strand]:  # along with its sister
            return
        if len(before := self._before[strand]) == 2:
            self._join(strand, *sorted(before, key=self._size, reverse=True))
        elif before:
            self._split(before[0], *sorted(self._after[before[0]], key=self._size, reverse=True))
        else:
            self._give(strand, self._new_track())

    def _split(self, one: int, large: int, small: int) -> None:
        track = int(self.tracks[one])
        if one in self._held:
            tracks, parts = self._held.pop(one)
            places = np.concatenate([self._body(each, 0).centres for each in (large, small)])
            leaning = np.diff(remoteness(parts, places - places.mean(0) + parts.centres.mean(0)))[
                :, 0
            ]
            order = np.argsort(-leaning, stable=True)
            share = self._size(large) / (self._size(large) + self._size(small))
            cut = min(max(round(share * len(tracks)), 1), len(tracks) - 1)
            for strand, own in (large, order[:cut]), (small, order[cut:]):
                self._hold(strand, _Held([tracks[k] for k in own], parts.at(own)))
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
            clump = clump or self._size(small) < _LEAST_SISTER * self._size(large)
            self._give(large, track if clump else self._new_track(track))
            self._give(small, self._new_track(0 if clump else track))

    def _join(self, one: int, large: int, small: int) -> None:
        parts_again, length = len(self._after[one]) == 2, self._lengths[one]
        for piece, rest in (small, large), (large, small):
            fleeting = not self._before[piece] and self._lengths[piece] <= _BRIEF
            if fleeting and (not parts_again or length > 2 * self._lengths[piece]):
                self.pieces[piece] = self.tracks[rest]
                self._hold(one, self._last_held(rest))
                return
        first, second = self._last_held(large), self._last_held(small)
        if self._after[one] or length <= _LONGEST_JOIN:
            first = _Held(first.tracks + second.tracks, joined(first.parts, second.parts))
        self._hold(one, first)

    def _rejoined(self, first: int, second: int) -> int | None:
        """The strand that two pieces become again, if they were apart too briefly to believe."""
        after, apart = self._after[first], self._lengths[first]
        if len(after) != 1 or after != self._after[second]:
            return None
        if len(self._after[whole := after[0]]) == 2:
            return whole if apart <= min(self._lengths[whole], 2 * _BRIEF) else None
        return whole if apart <= max(self._lengths[whole], _BRIEF) else None

    def _is_stub(self, strand: int) -> bool:
        ends = not self._after[strand] and self._sighted(strand)[-1, 0] < len(self._frames) - 1
        brief = self._lengths[strand] <= _BRIEF and not self._body(strand, -1).on_border[0]
        return self._steady and ends and brief

    def _hold(self, strand: int, held: _Held) -> None:
        tracks, parts = held
        self._give(strand, tracks[int(parts.sizes.argmax())])
        if tracks[1:]:
            for frame, row in self._sighted(strand).tolist():
                parts = carried(parts, self._frames[frame].at([row]))
                self.joins[frame].append(Join(row, tracks, parts))
            self._held[strand] = _Held(tracks, parts)

    def _last_held(self, strand: int) -> _Held:
        return self._held.pop(strand, None) or _Held(
            [int(self.tracks[strand])], self._body(strand, -1)
        )

    def _give(self, strand: int, track: int, piece_of: int = 0) -> None:
        self.tracks[strand], self.pieces[strand] = track, piece_of or track

    def _new_track(self, parent: int = 0) -> int:
        self.parents.append(parent)
        return len(self.parents) - 1

    def _sighted(self, strand: int) -> np.ndarray:
        """Rows of a frame, and of the object's row in it."""
        return self._sightings[self._starts[strand] :][: self._lengths[strand]]

    def _body(self, strand: int, at: int) -> Bodies:
        frame, row = self._sighted(strand)[at]
        return self._frames[frame].at([row])

    def _size(self, strand: int) -> float:
        return float(self._body(strand, 0).sizes[0])
