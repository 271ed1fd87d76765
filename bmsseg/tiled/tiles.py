"""Gather a grid's blocks into tiles, each the work of one task. No label depends on them."""

from math import prod

from bmsseg.blocks.grid import BlockGrid

# About a second of work: scheduling then costs little, and so does reading the halo.
_USUAL_PIXELS = 2**22
_MOST_BYTES = 2**27  # of a tile's pixels, unless one block has more
_TILES_PER_THREAD = 16  # so that all threads end at about the same time


def tile_grid(grid: BlockGrid, grain: tuple[int, ...], pixel_bytes: int, threads: int) -> BlockGrid:
    """Tiles span a strip or chunk of shape `grain` if they can, so that few tasks decode it."""
    share = prod(cuts[-1] for cuts in grid.cuts) // (_TILES_PER_THREAD * threads)
    counts = blocks_per_tile(grid, grain, share, _MOST_BYTES // pixel_bytes)
    cuts = tuple((*cuts[:-1:n], cuts[-1]) for cuts, n in zip(grid.cuts, counts, strict=True))
    return BlockGrid(cuts, grid.halo)


def blocks_per_tile(
    grid: BlockGrid,
    grain: tuple[int, ...] = (1, 1, 1),
    share: int = _USUAL_PIXELS,
    most_pixels: int = _USUAL_PIXELS,
) -> list[int]:
    """Along each axis: grow to the grain, then toward a cube of `share` pixels."""
    counts = [1, 1, 1]
    while True:
        sides = [cuts[count] for cuts, count in zip(grid.cuts, counts, strict=True)]
        axes = [axis for axis in (2, 1, 0) if counts[axis] + 1 < len(grid.cuts[axis])]
        short = [axis for axis in axes if sides[axis] < grain[axis]]
        if not axes:
            return counts
        axis = min(short or axes, key=sides.__getitem__)
        grown = prod(sides) // sides[axis] * grid.cuts[axis][counts[axis] + 1]
        if grown > (most_pixels if short else min(share, _USUAL_PIXELS, most_pixels)):
            return counts
        counts[axis] += 1
