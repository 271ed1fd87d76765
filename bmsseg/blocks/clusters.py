"""The clusters that mean shift found, before any post-processing."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.blocks.grid import Block, BlockGrid
from bmsseg.blocks.labels import FrameLabels
from bmsseg.blocks.seams import Faces, across_seams, find_faces, node_offsets, split_by_block
from bmsseg.compiled.lookup import Lookup, look_up
from bmsseg.compiled.sets import components


class BlockClusters(NamedTuple):
    numbers: Lookup  # from 1, over the core
    centres: np.ndarray  # where cluster k ended, in row k − 1
    faces: Faces

    @classmethod
    def of(cls, block: Block, numbers: Lookup, centres: np.ndarray) -> "BlockClusters":
        """`numbers` covers the block's window."""
        core = Lookup(numbers.table, np.ascontiguousarray(numbers.raster[block.core_in_window]))
        return cls(core, centres, find_faces(block, core, numbers))


class FrameClusters(NamedTuple):
    grid: BlockGrid
    blocks: Sequence[BlockClusters]
    enlarge: Callable[[np.ndarray], np.ndarray] | None = None  # if they are of a shrunken copy

    def array(self, workers: int | None) -> np.ndarray:
        """Joined across the seams, and numbered in raster order."""
        parts, centres, faces = zip(*self.blocks, strict=True)
        offsets = node_offsets([len(each) + 1 for each in centres])
        numbers, _ = components(offsets[-1] + 1, across_seams(self.grid, faces, offsets)[1])
        tables = split_by_block(numbers.astype(np.int32), offsets)
        joined = FrameLabels.of(self.grid, parts, tables).array(workers=workers)
        joined = self.enlarge(joined) if self.enlarge else joined
        flat = joined.ravel()
        found, firsts = np.unique(flat[np.diff(flat, prepend=-1) != 0], return_index=True)
        by_appearance = found[found > 0][np.argsort(firsts[found > 0])]
        relabel = np.zeros(found[-1] + 1, np.int32)
        relabel[by_appearance] = np.arange(1, len(by_appearance) + 1)
        return look_up(relabel, joined)
