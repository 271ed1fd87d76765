"""The fixed blocks in which an image is worked on.

They depend on the image's shape, its bands and the spatial radius alone. Threads, Dask workers and
chunk sizes only schedule them, and so cannot change a result. Every image is seen as planes × rows
× columns.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bmsseg.base.boxes import Box, cells_under, within

_MOST_IN_ONE_BLOCK = 400 * 400  # pixels, whatever the radii: seams would cost a third more
# Threads wait less for each other on larger blocks, which suit an image with many and light ones.
_ENOUGH_BLOCKS, _FEW_BANDS = 12, 4


class Block(NamedTuple):
    core: Box  # the pixels that this block decides
    window: Box  # those that it reads: the core and a halo
    seams: tuple[tuple[bool, bool], ...]  # whether a block lies before and after, on each axis

    @property
    def core_in_window(self) -> Box:
        return within(self.core, self.window)

    @property
    def onward(self) -> Box:
        """The core, and the first layer of each block that follows it."""
        return tuple(
            slice(core.start, core.stop + after)
            for core, (_, after) in zip(self.core, self.seams, strict=True)
        )


class Lattice(NamedTuple):
    cuts: tuple[tuple[int, ...], ...]  # on each axis, from 0 to its length
    halo: tuple[int, ...]

    def blocks(self) -> list[Block]:
        """All blocks, in raster order."""
        along_axes = [
            [
                (
                    slice(start, stop),
                    slice(max(start - halo, 0), min(stop + halo, cuts[-1])),
                    (start > 0, stop < cuts[-1]),
                )
                for start, stop in itertools.pairwise(cuts)
            ]
            for cuts, halo in zip(self.cuts, self.halo, strict=True)
        ]
        return [Block(*zip(*sides, strict=True)) for sides in itertools.product(*along_axes)]

    def blocks_under(self, box: Box) -> list[int]:
        """The numbers of the blocks that a box touches."""
        rows, columns = (len(cuts) - 1 for cuts in self.cuts[1:])
        return [(z * rows + y) * columns + x for (z, y, x), _ in cells_under(box, self.cuts)]

    def seams(self) -> Iterator[tuple[int, int, int]]:
        """(axis, earlier block, later block) for each pair of blocks that share a face."""
        counts = [len(cuts) - 1 for cuts in self.cuts]
        for index, place in enumerate(itertools.product(*map(range, counts))):
            for axis, count in enumerate(counts):
                if place[axis] + 1 < count:
                    yield axis, index, index + math.prod(counts[axis + 1 :])


def even_lattice(shape: Sequence[int], sides: Sequence[int], halo: Sequence[int]) -> Lattice:
    """Blocks of the given sides. The last on each axis takes in a remainder under half a side."""
    cuts = tuple(
        (*range(0, max(length - side // 2, 1), side), length)
        for length, side in zip(shape, sides, strict=True)
    )
    return Lattice(cuts, tuple(halo))


def whole(shape: Sequence[int]) -> Lattice:
    return even_lattice(shape, shape, (0, 0, 0))


def lattice_for(shape: Sequence[int], radii: Sequence[float], n_bands: int) -> Lattice:
    """The fast path's blocks, for a kernel that reaches `radii` pixels along the axes.

    A cut edge changes few clusters beyond four radii. Sides weigh the halo's cost against the
    cache and the memory that a block takes, and are multiples of a common TIFF tile.
    """
    if math.prod(shape) <= _MOST_IN_ONE_BLOCK:
        return whole(shape)
    thick = sum(length > 4 * radius for length, radius in zip(shape, radii, strict=True)) == 3
    if thick:  # a halo costs by the cube here
        sides = [_multiple(min(16 * radius, max(192, 8 * radius)), 64) for radius in radii]
    else:
        sides = [_multiple(min(64 * radius, max(1024, 16 * radius)), 256) for radius in radii]
        doubled = [max(side, min(2 * side, 1024)) for side in sides]
        count = math.prod(-(-length // side) for length, side in zip(shape, doubled, strict=True))
        if count >= _ENOUGH_BLOCKS and n_bands <= _FEW_BANDS:
            sides = doubled
    halo = [math.ceil(max(2.5 * radius, 4) if thick else max(4 * radius, 16)) for radius in radii]
    return even_lattice(shape, sides, halo)


def _multiple(value: float, unit: int) -> int:
    return unit * max(round(value / unit), 1)


def survey_lattice(shape: Sequence[int]) -> Lattice:
    """Windows of about a million pixels, over which an image's statistics are gathered."""
    side = 1024 if shape[0] == 1 else 256
    return even_lattice(shape, (16, side, side), (0, 0, 0))


def voting_lattice(shape: Sequence[int], zoom: float) -> Lattice:
    """Blocks for a network that sees the image enlarged by `zoom`. The halo is half an object."""
    side, halo = _multiple(1024 / zoom, 64 if zoom > 2 else 256), math.ceil(64 / zoom)
    return even_lattice(shape, (1, side, side), (0, halo, halo))
