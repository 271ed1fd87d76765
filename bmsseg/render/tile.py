"""A frame's labels, or a part of them, and the images that are painted from that."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from bmsseg.blocks.grid import Block
from bmsseg.blocks.labels import BlockLabels, FrameLabels
from bmsseg.compiled.lookup import Lookup
from bmsseg.inputs.frame import Filter, Frame
from bmsseg.inputs.value_range import ValueRange
from bmsseg.render.mean import paint
from bmsseg.render.overlay import draw_boundaries, shown_colours

Made = TypeVar("Made")


class Style(NamedTuple):
    """What all tiles of a frame share."""

    frame: int
    values: ValueRange
    has_background: bool  # label 0 is a background, and so has boundaries
    line_width: int
    threads: int
    filter: Filter | None
    contours: Callable[[], np.ndarray] | None = None  # of the whole frame


class Tile(NamedTuple):
    """Each image is planes × rows × columns × bands."""

    block: Block
    window: Frame | None  # the pixels of `block.window`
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
        return shown_colours(self.window, self.style.values)

    def overlay(self) -> np.ndarray:
        block, style = self.block, self.style
        labels = self.regions.array(block.window, style.threads)
        if style.has_background:
            labels += 1
        return draw_boundaries(self.backdrop(), labels, style.line_width)[block.core_in_window]

    def filtered(self) -> np.ndarray:
        assert self.style.filter and self.window
        return self.style.filter(
            self.block.core, self.window, self.block.window, self.style.threads
        )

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
