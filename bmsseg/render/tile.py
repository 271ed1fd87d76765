"""A frame's labels, or a part of them, and the images that are painted from that."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.blocks.grid import Block
from bmsseg.blocks.labels import BlockLabels, FrameLabels
from bmsseg.compiled.lookup import Lookup, look_up
from bmsseg.inputs.frame import Filter, Frame
from bmsseg.inputs.value_range import ValueRange
from bmsseg.render.mean import paint
from bmsseg.render.overlay import Layers, Stain, outlined, shown_colours, with_stain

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
    has_cells: bool = False  # the odd nodes are their nuclei
    stain: Stain | None = None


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
        layers, style = self._layers(np.s_[:, :, :]), self.style
        return outlined(layers, style.has_background, style.line_width)[self.block.core_in_window]

    def thinned(self, plane: int, step: int) -> tuple[Box, Layers] | None:
        """Every `step`th row and column of one plane, and their place among all of those."""
        (planes, *sides), (first, *corner) = self.block.core, (s.start for s in self.block.window)
        if not planes.start <= plane < planes.stop:
            return None
        box = [slice(-(-side.start // step), -(-side.stop // step)) for side in sides]
        places = zip(box, sides, corner, strict=True)
        kept = (slice(own.start * step - at, side.stop - at, step) for own, side, at in places)
        return (slice(0, 1), *box), self._layers((slice(plane - first, plane - first + 1), *kept))

    def _layers(self, part: Box) -> Layers:
        """Of a part of the window."""
        assert self.window
        box, style, window = self.block.window, self.style, self.window.window(part)
        picture = shown_colours(window, style.values)
        labels = self.regions.array(box, style.threads)[part]
        if not style.has_cells:
            return Layers(picture, labels, None)
        nodes = self.regions.assemble(lambda _, nodes: look_up(*nodes), box)[part]
        picture = with_stain(picture, window, style.stain) if style.stain else picture
        return Layers(picture, labels * (nodes % 2 == 1), labels)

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
