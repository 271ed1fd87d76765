"""The fixed blocks in which an image is worked on.

A method lays its grid from the image's shape and its options alone. Threads, Dask workers and chunk
sizes only schedule the blocks, and so cannot change a result. Every image is seen as planes × rows
× columns.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bmsseg.base.geometry import Box, cells_under, within


class Block(NamedTuple):
    number: int  # in raster order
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


class BlockGrid(NamedTuple):
    cuts: tuple[tuple[int, ...], ...]  # on each axis, from 0 to its length
    halo: tuple[int, ...]

    @property
    def box(self) -> Box:
        """Of the whole image."""
        return tuple(slice(0, cuts[-1]) for cuts in self.cuts)

    @property
    def n_blocks(self) -> int:
        return math.prod(len(cuts) - 1 for cuts in self.cuts)

    def blocks(self) -> list[Block]:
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
        places = enumerate(itertools.product(*along_axes))
        return [Block(number, *zip(*sides, strict=True)) for number, sides in places]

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


def even_grid(shape: Sequence[int], sides: Sequence[int], halo: Sequence[int]) -> BlockGrid:
    """Blocks of the given sides. The last on each axis takes in a remainder under half a side."""
    cuts = tuple(
        (*range(0, max(length - side // 2, 1), side), length)
        for length, side in zip(shape, sides, strict=True)
    )
    return BlockGrid(cuts, tuple(halo))


def one_block(shape: Sequence[int]) -> BlockGrid:
    return even_grid(shape, shape, (0, 0, 0))


def survey_grid(shape: Sequence[int]) -> BlockGrid:
    """Blocks of about a million pixels, over which an image's statistics are gathered."""
    side = 1024 if shape[0] == 1 else 256
    return even_grid(shape, (16, side, side), (0, 0, 0))


def nearest_multiple(value: float, unit: int) -> int:
    """Sides are multiples of a common TIFF tile, so that no tile of an output spans a seam."""
    return unit * max(round(value / unit), 1)
