"""Gather a lattice's blocks into groups, each the work of one task. No result depends on them."""

from math import prod
from typing import NamedTuple

from bmsseg.base.lattice import Block, Lattice

# About a second of work: scheduling then costs little, and so do the tiles under the halo.
_USUAL_PIXELS = 2**22
_MOST_BYTES = 2**27  # of a group's pixels, unless one block has more
_GROUPS_PER_THREAD = 16  # so that all threads end at about the same time


class Group(NamedTuple):
    bounds: Block  # around all its blocks
    blocks: dict[int, Block]  # by their numbers in the lattice


def group_blocks(
    lattice: Lattice, grain: tuple[int, ...], pixel_bytes: int, threads: int
) -> list[Group]:
    """Groups span a strip or chunk of shape `grain` if they can, so that few tasks decode it."""
    share = prod(cuts[-1] for cuts in lattice.cuts) // (_GROUPS_PER_THREAD * threads)
    counts = blocks_per_group(lattice, grain, share, _MOST_BYTES // pixel_bytes)
    cuts = tuple((*cuts[:-1:n], cuts[-1]) for cuts, n in zip(lattice.cuts, counts, strict=True))
    blocks = lattice.blocks()
    return [
        Group(bounds, {number: blocks[number] for number in lattice.blocks_under(bounds.core)})
        for bounds in Lattice(cuts, lattice.halo).blocks()
    ]


def blocks_per_group(
    lattice: Lattice,
    grain: tuple[int, ...] = (1, 1, 1),
    share: int = _USUAL_PIXELS,
    most_pixels: int = _USUAL_PIXELS,
) -> list[int]:
    """Along each axis: grow to the grain, then toward a cube of `share` pixels."""
    counts = [1, 1, 1]
    while True:
        sides = [cuts[count] for cuts, count in zip(lattice.cuts, counts, strict=True)]
        axes = [axis for axis in (2, 1, 0) if counts[axis] + 1 < len(lattice.cuts[axis])]
        short = [axis for axis in axes if sides[axis] < grain[axis]]
        if not axes:
            return counts
        axis = min(short or axes, key=sides.__getitem__)
        grown = prod(sides) // sides[axis] * lattice.cuts[axis][counts[axis] + 1]
        if grown > (most_pixels if short else min(share, _USUAL_PIXELS, most_pixels)):
            return counts
        counts[axis] += 1
