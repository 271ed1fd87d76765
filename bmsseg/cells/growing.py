"""Grow the nuclei of a frame into cells, block by block."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from bmsseg.cells.nearest import nearest_labels
from bmsseg.cells.spreading import spread
from bmsseg.compiled.indexing import Lookup
from bmsseg.image.frame import Frame
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import Executor, LabelledBlock
from bmsseg.labels.grid import Block, BlockGrid, even_grid, nearest_multiple
from bmsseg.labels.pieces import find_runs, run_areas
from bmsseg.labels.tallies import ranked

_REACH = 5  # nuclear diameters; without a distance, no cell goes further from its nucleus
_CONTEXT = 3  # nuclear diameters around a block, from which its stain is read too
_DETOUR = 1.15  # a path from pixel to pixel is up to so much longer than the straight line


class Growth(NamedTuple):
    """Lengths are in pixels, along the axis on which those are smallest."""

    distance: float | None
    bands: tuple[int, ...]  # of the stain; none to grow by the distance alone
    sides: tuple[float, ...]  # of a pixel, along each spatial axis
    diameter: float  # of a typical nucleus

    @property
    def reach(self) -> float:
        return self.distance or _REACH * self.diameter


class GrownFrame(NamedTuple):
    cells: FrameLabels  # its odd nodes are the nuclei
    cytoplasm: FrameLabels
    areas: np.ndarray  # of each label's cytoplasm


def grow_frame(executor: Executor, index: int, nuclei: FrameLabels, growth: Growth) -> GrownFrame:
    grid = _grid(executor.layout.shape, growth)
    grown = executor.map_blocks(partial(_grow_block, growth), index, grid, nuclei, cost=0)
    cells, cytoplasm, areas = [], [], np.zeros(nuclei.n_labels + 1, np.int64)
    for (present, own_areas), _, _ in grown:
        areas[present] += own_areas
        cells.append(present.repeat(2)[1:])
        cytoplasm.append(cells[-1] * (np.arange(len(cells[-1])) % 2 == 0))
    nodes = [block.nodes for block in grown]
    return GrownFrame(
        FrameLabels.of(grid, nodes, cells)._replace(n_labels=nuclei.n_labels),
        FrameLabels.of(grid, nodes, cytoplasm)._replace(n_labels=nuclei.n_labels),
        areas,
    )


def _grid(shape: tuple[int, ...], growth: Growth) -> BlockGrid:
    """A block sees every nucleus that can reach into it."""
    seen = max(growth.reach, _CONTEXT * growth.diameter) if growth.bands else growth.reach
    halo = [0] * (3 - len(growth.sides)) + [math.ceil(seen / side) + 1 for side in growth.sides]
    least = 1024 if len(growth.sides) == 2 else 256
    return even_grid(shape, [nearest_multiple(max(least, 8 * h), 256) for h in halo], halo)


def _grow_block(growth: Growth, block: Block, window: Frame, labels: FrameLabels) -> LabelledBlock:
    """The block's kth cell has the node 2k − 1 in its nucleus, and 2k in its cytoplasm."""
    present, nuclei = ranked(labels.array(block.window))
    cells = nuclei
    if nuclei.any() and not nuclei.all():
        cells = _cells(growth, window, window.layout.spatial(nuclei)).reshape(nuclei.shape)
    core = block.core_in_window
    nodes = (2 * cells[core] - (nuclei[core] > 0)).view(np.uint32)
    runs = find_runs(nodes)
    areas = run_areas(runs.starts, runs.values, nodes.size, 2 * len(present))[::2]
    same = np.arange(2 * len(present) - 1, dtype=np.uint32)
    return LabelledBlock((present.astype(np.int32), areas), Lookup(same, nodes))


def _cells(growth: Growth, window: Frame, labels: np.ndarray) -> np.ndarray:
    spatial, reach = window.layout.spatial, growth.reach * (1 + 1e-9)
    if not growth.bands:
        nearest = nearest_labels(labels, growth.sides, reach)[0]
        return nearest if window.mask is None else nearest * spatial(window.mask)
    from bmsseg.cells.stain import Nuclei, read_stain  # which needs SciPy, a slow import

    nearest, distances2 = nearest_labels(labels, growth.sides)
    used = np.ones(labels.shape, bool) if window.mask is None else spatial(window.mask)
    allowed, distances = used & (distances2 <= reach**2), np.sqrt(distances2, dtype=np.float32)
    nuclei = Nuclei(labels, nearest, distances / growth.diameter, growth.diameter, growth.sides)
    cost_map = read_stain(spatial(window.pixels)[..., list(growth.bands)], used, nuclei)
    return spread(labels, cost_map, allowed, growth.sides, _DETOUR * growth.reach)
