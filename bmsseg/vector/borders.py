"""Cut outlines into the borders between two regions, as rows of samples.

A border is sampled from the same end for both of its regions, so they get the very same curves.
"""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.vector.tracing import Outlines

# How well a sample's place is known.
UNUSED = 0
ROUGH = 1  # to the pixel, as labels tell it
EXACT = 2  # within its pixel, from an anti-aliased edge
FIXED = 3  # an end or a corner, through which the curves must pass

_SHARP = 4  # a corner between straight stretches of this length is meant, and stays
_LEAST_LOOP = 12  # a shorter ring keeps a corner, lest smoothing shrink it to nothing


class Borders(NamedTuple):
    """A border's samples are its ends, its sharp corners, and the middle of each pixel's edge."""

    places: np.ndarray  # of the samples, as x + iy
    kinds: np.ndarray
    first_samples: np.ndarray  # of each border, and one past the last
    loops: np.ndarray  # it is a whole ring without ends
    backward: np.ndarray  # its samples run against its ring
    first_borders: np.ndarray  # of each ring, and one past the last

    def tally(self, chosen: np.ndarray) -> np.ndarray:
        """How many of each border's samples are chosen."""
        return np.add.reduceat(chosen, self.first_samples[:-1], dtype=np.int64)

    def per_sample(self, values: np.ndarray) -> np.ndarray:
        """Each border's value for all its samples."""
        return np.repeat(values, np.diff(self.first_samples))

    def beside(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of the samples before and after each, as if all borders were loops."""
        first, last = self.first_samples[:-1], self.first_samples[1:] - 1
        before, after = np.roll(values, 1), np.roll(values, -1)
        before[first], after[last] = values[last], values[first]
        return before, after

    def used(self) -> "Borders":
        kept = self.kinds != UNUSED
        starts = np.append(0, np.cumsum(self.tally(kept)))
        return self._replace(places=self.places[kept], kinds=self.kinds[kept], first_samples=starts)


def find_borders(outlines: Outlines, shape: tuple[int, ...]) -> Borders:
    points, starts = outlines.points @ np.array([1, 1j]), outlines.first_points
    following = np.arange(1, len(points) + 1)
    following[starts[1:] - 1] = starts[:-1]
    ahead = abs(points[following] - points).astype(np.int64)
    behind = np.empty_like(ahead)
    behind[following] = ahead
    sharp = np.minimum(ahead, behind) >= _SHARP
    ends = outlines.junctions | ((outlines.points == 0) | (outlines.points == shape[:-3:-1])).any(1)
    endless = ~np.logical_or.reduceat(ends, starts[:-1])
    sharp |= np.repeat(endless & (np.diff(starts) == 4), np.diff(starts))  # a lone rectangle
    loops = np.zeros_like(ends)
    loops[starts[:-1]] = endless & (np.add.reduceat(ahead, starts[:-1]) >= _LEAST_LOOP)
    ends[starts[:-1][endless]] = True  # an island and its hole start at the same point
    size, firsts = ahead.sum() + 2 * ends.sum() + sharp.sum(), np.flatnonzero(ends)
    borders = Borders(
        places=np.empty(size, np.complex128),
        kinds=np.zeros(size, np.uint8),
        first_samples=np.zeros(len(firsts) + 1, np.int64),
        loops=loops[firsts],
        backward=np.empty(len(firsts), np.bool_),
        first_borders=np.searchsorted(firsts, starts),
    )
    _sample_borders(points, following, ends, sharp, firsts, borders)
    return borders.used()


@compiled
def _sample_borders(
    points: np.ndarray,
    following: np.ndarray,
    ends: np.ndarray,
    sharp: np.ndarray,
    firsts: np.ndarray,
    out: Borders,
) -> None:
    for border, corner in enumerate(firsts):
        start = out.first_samples[border]
        places, kinds = out.places[start:], out.kinds[start:]
        places[0], kinds[0], count = points[corner], FIXED, 1
        while count == 1 or not ends[corner]:
            here, corner = points[corner], following[corner]
            length = abs(points[corner] - here)
            for step in range(int(length)):
                places[count] = here + (points[corner] - here) / length * (step + 0.5)
                kinds[count], count = ROUGH, count + 1
            if ends[corner] or sharp[corner]:
                places[count], kinds[count], count = points[corner], FIXED, count + 1
        out.first_samples[border + 1] = start + count
        out.backward[border] = _orient(places[:count], kinds[:count])
        if out.loops[border]:
            kinds[0], kinds[count - 1] = FIXED if sharp[corner] else UNUSED, UNUSED


@inlined
def _orient(places: np.ndarray, kinds: np.ndarray) -> bool:
    """Reverse a border if it starts at its lower end, and say whether it did."""
    first, last = (places[0], places[-1]) if places[0] != places[-1] else (places[1], places[-2])
    if (first.imag, first.real) <= (last.imag, last.real):
        return False
    for i in range(len(places) // 2):
        places[i], places[-1 - i] = places[-1 - i], places[i]
        kinds[i], kinds[-1 - i] = kinds[-1 - i], kinds[i]
    return True
