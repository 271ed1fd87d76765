"""Large regions are found in a shrunken copy. Only their boundaries need the full size."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box, enlarged, shrunken_box, within
from bmsseg.colour.bandwidths import LARGEST_SCALE
from bmsseg.colour.passes import cleaned_pieces, draft_in
from bmsseg.colour.plan import ColourPlan, colour_grid
from bmsseg.colour.regions.cleaning import sharpen
from bmsseg.compiled.indexing import Lookup
from bmsseg.image.frame import Frame
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import Executor, LabelledBlock
from bmsseg.labels.grid import Block, BlockGrid, even_grid
from bmsseg.labels.tallies import ranked
from bmsseg.meanshift.kernels import KERNELS

_SIDE = 1024  # about, of the parts that are shrunk at a time
# In pixels of the copy: the radius with which the stairs are smoothed, and how far that can reach.
_SMOOTHING, _HALO = 3.0, 6


def shrunken(plan: ColourPlan, executor: Executor, index: int) -> tuple[ColourPlan, Frame]:
    """The copy of a frame, and the plan for segmenting it."""
    factor, (_, height, width) = plan.shrinking, plan.layout.shape
    shape = 1, -(-height // factor), -(-width // factor)
    grid = even_grid(plan.layout.shape, [_SIDE // factor * factor] * 3, (0, 0, 0))
    parts = executor.map_blocks(partial(_averaged, factor), index, grid, cost=plan.cost // 2)
    pixels = np.empty((*shape, len(plan.layout.bands)), parts[0][0].dtype)
    mask = np.empty(shape, bool)
    for block, part in zip(grid.blocks(), parts, strict=True):
        box = shrunken_box(block.core, factor)
        pixels[box], mask[box] = part
    layout = replace(plan.layout, shape=shape, bands=tuple(range(pixels.shape[-1])))
    radii, asked = tuple(radius / factor for radius in plan.radii), plan.parameters
    reach = KERNELS[asked.kernel].fast_reach * (LARGEST_SCALE if asked.adaptive else 1)
    reaches = [reach * radius for radius in (1, *radii)]
    small = replace(
        plan,
        grid=colour_grid(shape, reaches, len(layout.bands)),
        layout=layout,
        radii=radii,
        shrinking=1,
        min_size=plan.min_size // factor**2,
    )
    return small, Frame(layout, pixels, None if mask.all() else mask)


def _averaged(factor: int, _: Block, window: Frame, __: None) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the pixels in use in each square, and whether it has any."""
    pixels, mask = window.chosen_bands(), window.mask
    dtype = np.float32 if pixels.itemsize <= 2 else np.float64
    counts: np.ndarray
    if mask is None:
        rows, columns = (np.diff([*range(0, n, factor), n]) for n in pixels.shape[1:3])
        counts = np.outer(rows, columns)[None].astype(dtype)
    else:
        pixels, counts = np.where(mask[..., None], pixels, 0), _sums(mask, factor, dtype)
    with np.errstate(over="ignore", invalid="ignore"):  # of wild values, which are clipped later
        return _sums(pixels, factor, dtype) / np.maximum(counts, 1)[..., None], counts > 0


def _sums(values: np.ndarray, factor: int, dtype: type) -> np.ndarray:
    for _ in range(2):
        sums: np.ndarray = values[:, ::factor].astype(dtype, order="C")
        for offset in range(1, factor):
            rows = values[:, offset::factor]
            sums[:, : rows.shape[1]] += rows
        values = sums.swapaxes(1, 2)
    return values


class _EnlargedNodes(NamedTuple):
    """A block's nodes, kept at the size of the copy."""

    small: Lookup
    factor: int
    offsets: tuple[int, ...]  # of the block's first pixel within its square

    def crop(self, box: Box) -> Lookup:
        moved = (slice(s.start + o, s.stop + o) for s, o in zip(box, self.offsets, strict=True))
        return Lookup(self.small.table, enlarged(self.small.raster, self.factor, tuple(moved)))


def enlarged_labels(labels: FrameLabels, factor: int, grid: BlockGrid) -> FrameLabels:
    """The labels of the copy, in the blocks of the full size."""
    nodes, tables = [], []
    for block in grid.blocks():
        present, places = ranked(labels.array(shrunken_box(block.core, factor)))
        own = Lookup(np.arange(len(present), dtype=np.uint32), places)
        nodes.append(_EnlargedNodes(own, factor, tuple(side.start % factor for side in block.core)))
        tables.append(present.astype(np.uint32))
    return FrameLabels.of(grid, nodes, tables)


def sharpen_block(
    plan: ColourPlan, block: Block, window: Frame, draft: FrameLabels
) -> LabelledBlock:
    """Move the enlarged boundaries to where the image puts them, and keep the core's pieces."""
    halo = _HALO * plan.shrinking
    near = tuple(
        slice(max(core.start - halo, wide.start), min(core.stop + halo, wide.stop))
        for core, wide in zip(block.core, block.window, strict=True)
    )
    block, window = block._replace(window=near), window.window(within(near, block.window))
    regions, labels, palette = draft_in(block, draft)
    if window.mask is not None:
        labels *= window.mask
    radii = tuple(_SMOOTHING * plan.shrinking * r / min(plan.radii) for r in plan.radii)
    labels = sharpen(labels, palette, plan.colours_of(window), radii)
    return cleaned_pieces(plan, block, labels, palette, regions)
