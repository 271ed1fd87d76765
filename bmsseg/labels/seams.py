"""Join the blocks' nodes, and their mean shift clusters, across the seams of the grid."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, compress, pairwise
from typing import NamedTuple

import numpy as np

from bmsseg.base.errors import spelled
from bmsseg.base.geometry import enlarged
from bmsseg.compiled.indexing import Lookup, look_up
from bmsseg.compiled.sets import components
from bmsseg.image.frame import Frame
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.grid import Block, BlockGrid


class Face(NamedTuple):
    """The layer of a block's pixels that lies against a seam."""

    nodes: np.ndarray
    groups: np.ndarray  # pixels join across the seam where both have one value, other than 0


Faces = dict[tuple[int, int], Face]  # by axis and side: 0 before the block, 1 after it


def find_faces(block: Block, nodes: Lookup, groups: Lookup) -> Faces:
    """Pixels will join where both blocks find them in one group, which only they know by number.

    `nodes` covers the block's core, and `groups` its window.
    """
    core, faces = block.core_in_window, {}
    for (axis, side), layer_nodes in _layers(block, nodes):
        inside = core[axis].stop - 1 if side else core[axis].start
        here, across = (
            groups.table[groups.raster[(*core[:axis], layer, *core[axis + 1 :])]].ravel()
            for layer in (inside, inside + (1 if side else -1))
        )
        faces[axis, side] = Face(layer_nodes, (here == across) & (here != 0))
    return faces


def named_faces(block: Block, nodes: Lookup, names: np.ndarray) -> Faces:
    """Pixels will join where their nodes have one name, which all blocks know."""
    return {place: Face(layer, names[layer]) for place, layer in _layers(block, nodes)}


def _layers(block: Block, nodes: Lookup) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    for axis, seams in enumerate(block.seams):
        for side in compress((0, 1), seams):
            yield (axis, side), nodes.table[np.moveaxis(nodes.raster, axis, 0)[-side]].ravel()


def node_offsets(counts: Sequence[int]) -> np.ndarray:
    """What to add to a block's nodes, but for node 0, which all share; then the highest node."""
    offsets = list(accumulate((count - 1 for count in counts), initial=0))
    if offsets[-1] >= 2**31:
        raise ValueError(f"the image has over two billion regions: raise {spelled('min_size')}")
    return np.array(offsets, np.uint32)


def across_seams(
    grid: BlockGrid, faces: Sequence[Faces], offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of nodes that touch across a seam, and those that are parts of one group."""
    touching, joined = [np.empty((0, 2), np.uint32)], [np.empty((0, 2), np.uint32)]
    for axis, earlier, later in grid.seams():
        before, after = faces[earlier][axis, 1], faces[later][axis, 0]
        pairs = np.stack([before.nodes + offsets[earlier], after.nodes + offsets[later]], 1)
        touching.append(_without_repeats(pairs[(before.nodes != 0) & (after.nodes != 0)]))
        joined.append(
            _without_repeats(pairs[(before.groups == after.groups) & (after.groups != 0)])
        )
    return np.concatenate(touching), np.concatenate(joined)


def _without_repeats(pairs: np.ndarray) -> np.ndarray:
    keys = pairs.view(np.uint64)[:, 0]
    return pairs[np.diff(keys, prepend=np.uint64(0)) != 0]


def stacked_nodes(parts: Sequence[np.ndarray]) -> np.ndarray:
    """The rows of all blocks' nodes, with node 0 once."""
    return np.concatenate([parts[0][:1], *(part[1:] for part in parts)])


def split_by_block(values: np.ndarray, offsets: np.ndarray) -> list[np.ndarray]:
    """Hand each block the values of its own nodes, and of node 0."""
    ends = pairwise(offsets.tolist())
    return [np.concatenate([values[:1], values[start + 1 : stop + 1]]) for start, stop in ends]


def in_raster_order(
    regions: np.ndarray, firsts: Sequence[np.ndarray], offsets: np.ndarray
) -> list[np.ndarray]:
    """For each block, its nodes' labels: their regions, numbered by their first pixels."""
    earliest = np.full(int(regions.max()) + 1, np.iinfo(np.int64).max)
    np.minimum.at(earliest, regions, stacked_nodes(firsts))
    labels = np.zeros(len(earliest), np.int32)
    labels[1 + np.argsort(earliest[1:])] = np.arange(1, len(labels))
    return split_by_block(labels[regions], offsets)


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
    shrinking: int = 1  # how many times smaller the copy is that was clustered

    def array(self, frame: Frame, workers: int | None) -> np.ndarray:
        """Joined across the seams, at the frame's size, and numbered in raster order."""
        parts, centres, faces = zip(*self.blocks, strict=True)
        offsets = node_offsets([len(each) + 1 for each in centres])
        numbers, _ = components(offsets[-1] + 1, across_seams(self.grid, faces, offsets)[1])
        tables = split_by_block(numbers.astype(np.int32), offsets)
        joined = FrameLabels.of(self.grid, parts, tables).array(workers=workers)
        if self.shrinking > 1:
            joined = enlarged(
                joined, self.shrinking, tuple(slice(0, n) for n in frame.layout.shape)
            )
            joined = joined if frame.mask is None else joined * frame.mask
        flat = joined.ravel()
        found, firsts = np.unique(flat[np.diff(flat, prepend=-1) != 0], return_index=True)
        by_appearance = found[found > 0][np.argsort(firsts[found > 0])]
        relabel = np.zeros(found[-1] + 1, np.int32)
        relabel[by_appearance] = np.arange(1, len(by_appearance) + 1)
        return look_up(relabel, joined)
