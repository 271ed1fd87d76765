"""A frame's labels, or a part of them, and the images that are painted from that."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from bmsseg.base.boxes import within
from bmsseg.blocks.grid import Block
from bmsseg.blocks.labels import BlockLabels, FrameLabels
from bmsseg.compiled.lookup import Lookup
from bmsseg.inputs.frame import Frame
from bmsseg.inputs.value_range import ValueRange
from bmsseg.render.mean import paint
from bmsseg.render.overlay import backdrop, draw_boundaries, line_width

Made = TypeVar("Made")


class Style(NamedTuple):
    """What all tiles of a frame share."""

    frame: int
    n_regions: int
    values: ValueRange
    has_background: bool  # label 0 is a background, and so has boundaries
    threads: int
    filtered: Callable[[], np.ndarray] | None = None  # these two are of the whole frame
    contours: Callable[[], np.ndarray] | None = None


class Tile(NamedTuple):
    """Each image is planes × rows × columns × bands."""

    block: Block
    window: Frame | None  # the pixels of `block.onward`
    regions: FrameLabels  # as the user sees them
    style: Style

    @property
    def corner(self) -> tuple[int, int, int]:
        """Where it starts, with the planes of earlier frames counted."""
        z, y, x = (side.start for side in self.block.core)
        return self.style.frame * self.regions.grid.box[0].stop + z, y, x

    def labels(self) -> np.ndarray:
        return self.regions.array(self.block.core, self.style.threads)[..., None]

    def mean(self) -> np.ndarray:
        def painted(part: BlockLabels, nodes: Lookup) -> np.ndarray:
            return paint(paint(part.colours, nodes.table), nodes.raster)

        return self.regions.assemble(painted, self.block.core, self.style.threads)

    def backdrop(self) -> np.ndarray:
        assert self.window
        return backdrop(self.window.chosen_bands(), self.window.mask, *self.style.values[:2])

    def overlay(self) -> np.ndarray:
        block, style = self.block, self.style
        labels, width = self.regions.array(block.onward, style.threads), 1
        if style.has_background:
            labels += 1
        elif block.core == self.regions.grid.box:
            width = line_width(labels.shape[1], labels.shape[2], style.n_regions)
        return draw_boundaries(self.backdrop(), labels, width)[within(block.core, block.onward)]

    def filtered(self) -> np.ndarray:
        assert self.style.filtered
        return self.style.filtered()

    def contours(self) -> np.ndarray:
        assert self.style.contours
        return self.style.contours()[..., None]


def paint_tile(
    painter: Callable[[Tile], Made],
    style: Style,
    block: Block,
    window: Frame | None,
    labels: FrameLabels,
) -> Made:
    return painter(Tile(block, window, labels, style))
