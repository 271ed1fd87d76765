"""Cut outlines into the borders between two regions, as rows of samples.

A border is kept once for both of its regions, so they get the very same curves.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.threads import Made, in_strips
from bmsseg.compiled.indexing import number_key
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.vector.tracing import Outlines

# How well a sample's place is known.
UNUSED = 0
ROUGH = 1  # to the pixel, as labels tell it
EXACT = 2  # within its pixel, from an anti-aliased edge
FIXED = 3  # an end or a corner, through which the curves must pass

_SHARP = 4  # a corner between straight stretches of this length is meant, and stays
_LEAST_LOOP = 12  # a shorter ring keeps a corner, lest smoothing shrink it to nothing
_SAMPLE_NANOSECONDS = 400  # about, for any pass; short strips also stay in the cache


class Borders(NamedTuple):
    """A border's samples are its ends, its sharp corners, and the middle of each pixel's edge."""

    places: np.ndarray  # of the samples, as x + iy
    kinds: np.ndarray
    first_samples: np.ndarray  # of each border, and one past the last
    loops: np.ndarray  # it is a whole ring without ends

    @classmethod
    def joined(cls, parts: Sequence["Borders"]) -> "Borders":
        places, kinds, firsts, loops = zip(*parts, strict=True)
        starts = np.append(0, np.cumsum(np.concatenate(list(map(np.diff, firsts)))))
        return cls(np.concatenate(places), np.concatenate(kinds), starts, np.concatenate(loops))

    def in_strips(self, work: Callable[["Borders"], Made]) -> list[Made]:
        """For some consecutive borders at a time."""

        def on_strip(start: int, stop: int) -> Made:
            firsts = self.first_samples[start : stop + 1]
            own = slice(firsts[0], firsts[-1])
            return work(
                Borders(
                    self.places[own], self.kinds[own], firsts - own.start, self.loops[start:stop]
                )
            )

        return in_strips(on_strip, len(self.loops), len(self.places) * _SAMPLE_NANOSECONDS)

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


class Rings(NamedTuple):
    """The borders of one ring after another."""

    borders: np.ndarray
    backward: np.ndarray  # its samples run against the ring
    first_borders: np.ndarray  # of each ring, and one past the last

    def along(
        self, paths: Sequence[tuple[np.ndarray, np.ndarray]]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points of all rings and the first of each, from strips of borders' points and counts.

        A border gives all its points but the one at which it sets out.
        """
        points, counts = map(np.concatenate, zip(*paths, strict=True))
        stops, lengths = np.cumsum(counts).take(self.borders), counts.take(self.borders) - 1
        firsts = np.append(0, np.cumsum(lengths))
        steps = np.where(self.backward, -1, 1)
        origins = np.where(self.backward, stops - 2, stops - lengths) - steps * firsts[:-1]
        order = origins.repeat(lengths) + steps.repeat(lengths) * np.arange(firsts[-1])
        return points.take(order, 0), firsts[self.first_borders]


def find_borders(outlines: Outlines, shape: tuple[int, ...]) -> tuple[Borders, Rings]:
    (x, y), starts = outlines.points.T.copy(), outlines.first_points
    following = np.arange(1, len(x) + 1)
    following[starts[1:] - 1] = starts[:-1]
    ahead = np.abs(x.take(following) - x) + np.abs(y.take(following) - y)
    behind = np.roll(ahead, 1)
    behind[starts[:-1]] = ahead[starts[1:] - 1]
    sharp = np.minimum(ahead, behind) >= _SHARP
    ends = outlines.junctions | (x == 0) | (y == 0) | (x == shape[-1]) | (y == shape[-2])
    endless = ~np.logical_or.reduceat(ends, starts[:-1])
    sharp |= np.repeat(endless & (np.diff(starts) == 4), np.diff(starts))  # a lone rectangle
    loops = np.zeros_like(ends)
    loops[starts[:-1]] = endless & (np.add.reduceat(ahead, starts[:-1]) >= _LEAST_LOOP)
    ends[starts[:-1][endless]] = True  # an island and its hole start at the same point
    firsts = np.flatnonzero(ends)
    size, most = ahead.sum() + 2 * len(firsts) + np.count_nonzero(sharp), len(firsts)
    places, kinds = np.empty(size, np.complex128), np.empty(size, np.uint8)
    found = Borders(places, kinds, np.zeros(most + 1, np.int64), np.empty(most, np.bool_))
    rings = Rings(np.empty(most, np.int64), np.empty(most, np.bool_), firsts.searchsorted(starts))
    known = np.zeros(2 ** most.bit_length(), np.uint32), np.empty(most, np.uint64)
    count = _sample_borders(x, y, following, ends, sharp, loops, firsts, known, found, rings)
    used, first_samples = slice(found.first_samples[count]), found.first_samples[: count + 1]
    return Borders(places[used], kinds[used], first_samples, found.loops[:count]), rings


@compiled
def _sample_borders(
    x: np.ndarray,
    y: np.ndarray,
    following: np.ndarray,
    ends: np.ndarray,
    sharp: np.ndarray,
    loops: np.ndarray,
    firsts: np.ndarray,
    known: tuple[np.ndarray, np.ndarray],
    out: Borders,
    rings: Rings,
) -> int:
    """It counts the borders. One that was met from its other side is written over."""
    n_borders = 0
    for index, corner in enumerate(firsts):
        start, loop = out.first_samples[n_borders], loops[corner]
        places, kinds = out.places[start:], out.kinds[start:]
        places[0], kinds[0], count = complex(x[corner], y[corner]), FIXED, 1
        while count == 1 or not ends[corner]:
            here, dx, dy = (
                complex(x[corner], y[corner]),
                x[following[corner]] - x[corner],
                y[following[corner]] - y[corner],
            )
            heading, corner = complex(np.sign(dx), np.sign(dy)), following[corner]
            for step in range(abs(dx + dy)):
                places[count], kinds[count] = here + heading * (step + 0.5), ROUGH
                count += 1
            places[count], kinds[count] = complex(x[corner], y[corner]), FIXED
            count += ends[corner] | sharp[corner]
        rings.backward[index] = _orient(places[:count], kinds[:count])
        key = np.uint64(2 * places[1].real) << np.uint64(32) | np.uint64(2 * places[1].imag)
        if loop:  # it needs its start once, and only if that is a corner
            count -= 1
            if not sharp[corner]:
                count -= 1
                for i in range(count):
                    places[i], kinds[i] = places[i + 1], kinds[i + 1]
        border = n_borders
        rings.borders[index], n_borders = number_key(key, known[0], known[1], n_borders)
        out.first_samples[border + 1], out.loops[border] = start + count, loop
    return n_borders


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
