"""Labels that stay in their blocks.

Each block numbers its own connected pieces, its *nodes*. A small table gives each node's label, so
merging or renumbering labels touches no pixel.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from bmsseg.base.geometry import Box, shape_of, shared, within
from bmsseg.base.threads import in_threads
from bmsseg.compiled.indexing import Lookup, look_up
from bmsseg.labels.grid import BlockGrid, one_block


class Nodes(Protocol):
    """The node of each pixel of a block: as a `Lookup`, or compressed."""

    def crop(self, box: Box, /) -> Lookup: ...


class BlockLabels(NamedTuple):
    box: Box  # the block's core, or as much of it as is needed
    nodes: Nodes
    table: np.ndarray  # the label of each node
    colours: Any = None  # of each node, for a pass that needs them

    def nodes_in(self, box: Box) -> Lookup:
        return self.nodes.crop(within(shared(box, self.box), self.box))


class FrameLabels(NamedTuple):
    """From 1 to `n_labels`. 0 is masked, or the background."""

    grid: BlockGrid
    blocks: Mapping[int, BlockLabels]  # by their numbers
    n_labels: int

    @classmethod
    def of(
        cls, grid: BlockGrid, nodes: Sequence[Nodes], tables: Sequence[np.ndarray]
    ) -> "FrameLabels":
        parts = map(BlockLabels, (block.core for block in grid.blocks()), nodes, tables)
        return cls(grid, dict(enumerate(parts)), max(int(table.max()) for table in tables))

    @classmethod
    def of_array(cls, labels: np.ndarray, count: int) -> "FrameLabels":
        """From planes × rows × columns of int32."""
        same = np.arange(count + 1, dtype=np.int32)
        return cls.of(one_block(labels.shape), [Lookup(same, labels)], [same])

    def relabelled(self, table: np.ndarray) -> "FrameLabels":
        """With each label replaced by its entry in the table."""
        changed = self._each(lambda part: part._replace(table=table[part.table]))
        return changed._replace(n_labels=int(table.max()))

    def compacted(self) -> tuple[np.ndarray, "FrameLabels"]:
        """The labels that these blocks hold, and the blocks with each label's place among them."""
        if len(self.blocks) == self.grid.n_blocks:
            return np.arange(self.n_labels + 1), self
        present = np.unique(np.concatenate([part.table for part in self.blocks.values()]))
        places = self._each(lambda p: p._replace(table=present.searchsorted(p.table).astype("i4")))
        return present, places._replace(n_labels=len(present) - 1)

    def with_colours(self, colours_of: Callable[[np.ndarray], Any]) -> "FrameLabels":
        return self._each(lambda part: part._replace(colours=colours_of(part.table)))

    def under(self, box: Box) -> "FrameLabels":
        """Only the blocks that a box touches."""
        return self._replace(blocks={n: self.blocks[n] for n in self.grid.blocks_under(box)})

    def crop(self, box: Box) -> "FrameLabels":
        """Only what lies in a box, and no longer compressed."""

        def cropped(part: BlockLabels) -> BlockLabels:
            both = shared(box, part.box)
            return part._replace(box=both, nodes=part.nodes_in(both))

        return self.under(box)._each(cropped)

    def array(self, box: Box | None = None, workers: int | None = 1) -> np.ndarray:
        """A new array of the labels in a box, or in the whole frame."""
        return self.assemble(_labels_of, box or self.grid.box, workers)

    def assemble(
        self, paint: Callable[[BlockLabels, Lookup], np.ndarray], box: Box, workers: int | None = 1
    ) -> np.ndarray:
        """One array of what `paint` makes of each block, and of its nodes within the box."""
        first, *others = (self.under(box) if len(self.blocks) > 1 else self).blocks.values()

        def painted(part: BlockLabels) -> np.ndarray:
            return paint(part, part.nodes_in(box))

        def place(part: BlockLabels) -> None:
            whole[within(shared(box, part.box), box)] = start if part is first else painted(part)

        start = painted(first)
        if not others:
            return start
        whole = np.empty((*shape_of(box), *start.shape[3:]), start.dtype)
        list(in_threads(place, [first, *others], workers))
        return whole

    def thinned(self, plane: int, step: int) -> np.ndarray:
        """Every `step`th row and column of one plane."""
        _, rows, columns = self.grid.box
        labels = np.empty((-(-rows.stop // step), -(-columns.stop // step)), np.int32)
        for part in self.under((slice(plane, plane + 1), rows, columns)).blocks.values():
            _, y, x = part.box
            table, raster = part.nodes_in((slice(plane, plane + 1), y, x))
            kept = raster[0, -y.start % step :: step, -x.start % step :: step]
            top, left = -(-y.start // step), -(-x.start // step)
            labels[top : top + len(kept), left : left + kept.shape[1]] = part.table[table[kept]]
        return labels

    def _each(self, change: Callable[[BlockLabels], BlockLabels]) -> "FrameLabels":
        return self._replace(blocks={n: change(part) for n, part in self.blocks.items()})


def _labels_of(part: BlockLabels, nodes: Lookup) -> np.ndarray:
    return look_up(look_up(part.table, nodes.table), nodes.raster)


def running_on(counts: Sequence[int]) -> list[np.ndarray]:
    """For frames of so many labels: numbers that go on from each frame to the next."""
    numbers, earlier = [], 0
    for count in counts:
        own = np.arange(earlier, earlier + count + 1, dtype=np.int32)
        own[0], earlier = 0, earlier + count
        numbers.append(own)
    return numbers
