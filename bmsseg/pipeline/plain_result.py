"""The plain result of one frame in memory, and what is derived from it on demand."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.base.convergence import Convergence
from bmsseg.base.threads import in_threads
from bmsseg.compiled.lookup import look_up
from bmsseg.compiled.sets import components
from bmsseg.features.colour import pixel_values
from bmsseg.features.stack import Stack
from bmsseg.pipeline.block import RawClusters, window_colours
from bmsseg.pipeline.plan import Plan
from bmsseg.regions.seams import Lookup, Stitched, across_seams, node_offsets, split_by_block
from bmsseg.render.mean import cast_like

if TYPE_CHECKING:
    from bmsseg.pipeline.trees import Reading
    from bmsseg.tree.hierarchy import Hierarchy
    from bmsseg.tree.spreading import Spreader


class PlainResult:
    """Shared by a segmentation and all its cuts. Rasters are planes × rows × columns."""

    def __init__(
        self,
        stack: Stack,
        plan: Plan,
        nodes: Sequence[Lookup],
        clusters: Sequence[RawClusters],
        stitched: Stitched,
        convergence: Convergence,
    ) -> None:
        self.stack, self.plan, self.stitched, self.convergence = stack, plan, stitched, convergence
        self._nodes, self._clusters = nodes, clusters  # of each block
        self._hierarchy: Hierarchy | None = None

    def paint(self, relabel: np.ndarray | None) -> np.ndarray:
        """A new label map, with each plain label replaced by its entry in `relabel`."""
        tables = self.stitched.labels
        tables = tables if relabel is None else [relabel[table] for table in tables]
        return self._assemble(tables, self._nodes)

    @cached_property
    def clusters(self) -> np.ndarray:
        parts, centres, faces = zip(*self._clusters, strict=True)
        offsets = node_offsets([len(colours) + 1 for colours in centres])
        numbers, _ = components(offsets[-1] + 1, across_seams(self.plan.lattice, faces, offsets)[1])
        joined = self._assemble(split_by_block(numbers.astype(np.int32), offsets), parts)
        flat = joined.ravel()
        found, firsts = np.unique(flat[np.diff(flat, prepend=-1) != 0], return_index=True)
        by_appearance = found[found > 0][np.argsort(firsts[found > 0])]
        relabel = np.zeros(found[-1] + 1, np.int32)
        relabel[by_appearance] = np.arange(1, len(by_appearance) + 1)
        return look_up(relabel, joined)

    def filtered(self) -> np.ndarray:
        self._refuse_for_objects("filtered image")
        pixels, bands = self.stack.pixels.copy(), list(self.stack.layout.bands)
        for block, clusters in zip(self.plan.lattice.blocks(), self._clusters, strict=True):
            numbers, centres, _ = clusters
            values = pixel_values(centres, self.plan.values, self.plan.hr)
            palette = cast_like(np.vstack([np.zeros(len(bands)), values]), pixels.dtype)
            pixels[block.core][..., bands] = palette[numbers.table].take(numbers.raster, 0)
        if self.stack.mask is not None:
            pixels[~self.stack.mask] = 0
        return pixels

    def contours(self) -> np.ndarray:
        return self.hierarchy.contours(self.paint(None))

    @property
    def hierarchy(self) -> "Hierarchy":
        self._refuse_for_objects("merge tree, cuts or contours")
        # In Python 3.11, `cached_property` would make all threads wait for one tree at a time.
        return self._hierarchy or self.build_hierarchy()

    def build_hierarchy(self, reading: "Reading | None" = None) -> "Hierarchy":
        from bmsseg.pipeline.trees import gather_sums, merge_all

        labels, count = self.paint(None), self.stitched.n_regions
        sums = gather_sums(self.stack, labels, count, self.plan, reading)
        self._hierarchy = merge_all(sums, self.plan)
        return self._hierarchy

    @cached_property
    def spreader(self) -> "Spreader":
        from bmsseg.tree.spreading import Spreader

        return Spreader(self.hierarchy, self.paint(None), partial(_colours, self.stack, self.plan))

    def _refuse_for_objects(self, what: str) -> None:
        if self.plan.voter:
            raise ValueError(f"objects that a model found have no {what}: segment without model")

    def _assemble(self, tables: Sequence[np.ndarray], parts: Sequence[Lookup]) -> np.ndarray:
        def block_raster(index: int) -> np.ndarray:
            return look_up(look_up(tables[index], parts[index].table), parts[index].raster)

        blocks = self.plan.lattice.blocks()
        if len(blocks) == 1:
            return block_raster(0)
        raster = np.empty(self.plan.layout.shape, np.int32)

        def place(index: int) -> None:
            raster[blocks[index].core] = block_raster(index)

        list(in_threads(place, range(len(blocks)), self.plan.options.workers))
        return raster


def _colours(stack: Stack, plan: Plan, box: Box) -> np.ndarray:
    return window_colours(stack.window(box), plan)
