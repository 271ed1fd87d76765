"""Move boundaries, a pixel at a time, to where the image puts them.

A pixel on a boundary joins the adjacent region of least cost: the distance to that region's colour,
less a pull for each of the pixel's *voters*, a few pixels around it, that lies in the region.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.base.threads import in_strips
from bmsseg.compiled.indexing import list_bits
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import Columns, add_across, bits_of, eight_zeros, load_eight, where
from bmsseg.labels.graph import Palette, rows_distance2

_SPARE = 8  # labels at the end, so that a vector may start at any pixel

_PULL = 0.8  # of all voters together, in hr; under 1, so that a line of that contrast stays
# In hs, and at most in pixels. The adjacent voters alone would leave stairs as they are.
_OUTER_VOTERS, _FARTHEST_VOTER = 0.4, 12
_PASSES, _FEWEST_PASSES, _MOST_PASSES = 1.5, 4, 48  # the first in hs: as far as a boundary moves
_CHOICE_NANOSECONDS = 16  # about, for each pixel
_COS_30 = math.sqrt(3) / 2


def face_offsets(shape: tuple[int, ...], ndim: int) -> tuple[int, ...]:
    """Of the neighbours that share a face with a pixel: back and forth along each spatial axis."""
    strides = (shape[1] * shape[2], shape[2], 1)[-ndim:]
    return tuple(sign * stride for stride in strides for sign in (-1, 1))


class PaddedLabels(NamedTuple):
    """Flat, with a masked margin, so that a neighbour is an offset away and is always there."""

    labels: np.ndarray  # uint32
    pixels: np.ndarray  # bands × pixels, float32
    shape: tuple[int, ...]
    inside: Box
    radii: tuple[float, ...]  # hs in pixels, along each spatial axis

    @property
    def strides(self) -> tuple[int, ...]:
        """Along the spatial axes."""
        return self.faces[1::2]

    @property
    def faces(self) -> tuple[int, ...]:
        return face_offsets(self.shape, len(self.radii))

    def raster(self) -> np.ndarray:
        """The labels without the margin."""
        return self.labels[:-_SPARE].reshape(self.shape)[self.inside].copy()


def pad_labels(
    labels: np.ndarray, colours: np.ndarray, radii: Sequence[float], voting: tuple[float, ...]
) -> PaddedLabels:
    """The margin is as wide as the voters reach, if hs is `voting` pixels along each axis."""
    margins = _margins(voting)
    sides = list(zip(labels.shape, (0, *margins)[-3:], strict=True))
    shape = tuple(length + 2 * margin for length, margin in sides)
    inside = tuple(slice(margin, margin + length) for length, margin in sides)
    framed = np.zeros(math.prod(shape) + _SPARE, np.uint32)
    pixels = np.empty((len(colours), *shape), np.float32)
    framed[:-_SPARE].reshape(shape)[inside], pixels[:, *inside] = labels, colours
    return PaddedLabels(framed, pixels.reshape(len(colours), -1), shape, inside, tuple(radii))


@inlined
def nearest_neighbour(
    labels: np.ndarray,
    pixels: np.ndarray,
    colours: np.ndarray,
    bands: Columns,
    faces: tuple[int, ...],
    allowed: np.ndarray | None,
    at: int,
) -> tuple[np.uint32, float]:
    """Another label beside a pixel, or 0 if there is none, and its distance in colour.

    It is the nearer of the lowest and the highest: a third is rare, and this takes no branch.
    `allowed` has each label that may be chosen in its own place, and 0 for the others.
    """
    below_lowest, highest = np.uint32(2**32 - 1), np.uint32(0)
    for face in range(len(faces)):
        label = labels[np.uint64(at + faces[face])]
        label = np.uint32(label * (label != labels[at])) if allowed is None else allowed[label]
        below_lowest, highest = min(below_lowest, np.uint32(label - 1)), max(highest, label)
    lowest = np.uint32(below_lowest + 1)
    to_lowest = rows_distance2(pixels.T, at, colours, int(lowest), bands)
    to_highest = rows_distance2(pixels.T, at, colours, int(highest), bands)
    nearest = np.uint32(lowest + (highest - lowest) * (to_highest < to_lowest))
    return nearest, np.sqrt(min(to_lowest, to_highest))


class _Voters(NamedTuple):
    """A pixel's voters, as strips of eight adjacent pixels."""

    offsets: np.ndarray
    votes: np.ndarray  # of each pixel in each strip
    total: int


@lru_cache(maxsize=16)
def _voter_steps(radii: tuple[float, ...]) -> np.ndarray:
    """Rows of steps along the spatial axes: an inner ring or shell, and an outer one."""
    cube = np.indices((3,) * len(radii)).reshape(len(radii), -1).T - 1
    axes = np.abs(cube).sum(1)
    if len(radii) == 2:
        quarter = np.array([[0, 1], [0.5, _COS_30], [_COS_30, 0.5]])
        half = np.vstack([quarter, quarter[:, ::-1] * [1, -1]])
        inner, outer = cube[axes > 0], np.vstack([half, -half])
    else:
        directions = cube / np.sqrt(np.maximum(axes, 1))[:, None]
        inner, outer = cube[axes == 2], directions[axes % 2 == 1]
    # Along an axis of long pixels, voters keep to the same distance, and so take fewer steps.
    proportions = np.array(radii) / max(radii)
    reach = np.clip(_OUTER_VOTERS * max(radii), 1, _FARTHEST_VOTER)
    steps = np.rint(
        np.vstack([inner * np.minimum(1.5 * proportions, 1), outer * reach * proportions])
    )
    return steps[steps.any(1)].astype(np.int64)


@lru_cache(maxsize=16)
def _margins(radii: tuple[float, ...]) -> list[int]:
    return np.abs(_voter_steps(radii)).max(0).clip(1).tolist()


@lru_cache(maxsize=16)
def _voters_in_strips(radii: tuple[float, ...], strides: tuple[int, ...]) -> _Voters:
    offsets: list[int] = []
    votes = []
    for offset in sorted((_voter_steps(radii) @ strides).tolist()):
        if not offsets or offset >= offsets[-1] + 8:
            offsets.append(offset)
            votes.append([0] * 8)
        votes[-1][offset - offsets[-1]] += 1
    return _Voters(np.array(offsets), np.array(votes, np.float32), len(_voter_steps(radii)))


@compiled
def _list_boundaries(labels: np.ndarray, faces: tuple[int, ...], queue: np.ndarray) -> int:
    count = 0
    for at in range(faces[1], len(labels) - 8 - faces[1], 8):
        own, byte = load_eight(labels, at), np.uint64(0)
        for face in range(len(faces)):
            byte |= bits_of(load_eight(labels, at + faces[face]) != own)
        count = list_bits(byte & bits_of(own != 0), at, queue, count)
    return count


@compiled
def _choose(
    labels: np.ndarray,
    pixels: np.ndarray,
    colours: np.ndarray,
    bands: Columns,
    faces: tuple[int, ...],
    pulls: np.ndarray,
    voters: _Voters,
    inertia: float,
    queue: np.ndarray,
    moves: np.ndarray,
    gains: np.ndarray,
) -> int:
    """List those pixels of the queue that would rather be in a rival region, with that region."""
    contested = count = 0
    for index in range(len(queue)):
        at, kept = queue[index], np.uint64(contested)
        own = labels[at]
        rival, distance = nearest_neighbour(labels, pixels, colours, bands, faces, None, at)
        gain = np.sqrt(rows_distance2(pixels.T, at, colours, own, bands)) - distance
        gain -= np.float32(inertia)
        moves[kept, 0], moves[kept, 1], gains[kept] = at, rival, gain
        # Even a corner has a quarter of the voters in its own region, so most need no count.
        contested += (rival != 0) & (gain + pulls[own] * np.float32(voters.total // 2) > 0)
    for index in range(contested):
        at, rival, lead = moves[index, 0], moves[index, 1], eight_zeros()
        own = labels[at]
        for strip in range(len(voters.offsets)):
            theirs = load_eight(labels, at + voters.offsets[strip])
            votes = load_eight(voters.votes, (strip, 0))
            lead = lead + (where(theirs != own, votes, 0) - where(theirs != rival, votes, 0))
        moves[np.uint64(count), 0], moves[np.uint64(count), 1] = at, rival
        count += gains[index] + pulls[own] * add_across(lead) > 0
    return count


@compiled
def _move(
    labels: np.ndarray,
    faces: tuple[int, ...],
    moves: np.ndarray,
    turn: int,
    turns: np.ndarray,
    onward: np.ndarray,
) -> int:
    """Move the pixels, and list those that now border them, once each, as `turns` records."""
    count = 0
    for index in range(len(moves)):
        at, rival, touching = moves[index, 0], moves[index, 1], 0
        for face in range(len(faces)):
            other = np.uint64(at + faces[face])
            label, listed = labels[other], turns[other]
            wanted = (listed != turn) & (label != 0) & (label != rival)
            onward[np.uint64(count)], turns[other] = other, turn if wanted else listed
            count, touching = count + wanted, touching + (label == rival)
        if touching:  # still: two pixels must not swap places
            labels[at] = rival
    return count


def refine(
    padded: PaddedLabels, palette: Palette, inertia: float = 0.0, starts: np.ndarray | None = None
) -> None:
    """Change the labels in place, from the boundaries where `starts` is not 0, or from all.

    A pixel moves only to gain more than `inertia`, in hr.
    """
    labels, voters = padded.labels, _voters_in_strips(padded.radii, padded.strides)
    pulls = palette.scales * np.float32(_PULL / voters.total)
    faces = padded.faces
    given = labels, padded.pixels, palette.colours, palette.bands, faces, pulls, voters, inertia
    turns, listed = np.zeros(len(labels), np.uint8), np.empty(len(labels), np.uint32)
    queue = listed[: _list_boundaries(labels, faces, listed)]
    if starts is not None:
        wanted = np.zeros(padded.shape, bool)
        wanted[padded.inside] = starts
        queue = queue.compress(wanted.take(queue))

    def choose(start: int, stop: int) -> np.ndarray:
        moves, gains = np.empty((stop - start, 2), np.uint32), np.empty(stop - start, np.float32)
        return moves[: _choose(*given, queue[start:stop], moves, gains)]

    passes = min(max(math.ceil(_PASSES * max(padded.radii)), _FEWEST_PASSES), _MOST_PASSES)
    for turn in range(1, passes + 1):
        moves = np.concatenate(in_strips(choose, len(queue), len(queue) * _CHOICE_NANOSECONDS))
        if not len(moves):
            break
        queue = listed[: _move(labels, faces, moves, turn, turns, listed)]
