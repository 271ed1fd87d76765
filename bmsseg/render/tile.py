"""A frame's labels, or a part of them, and the images that are painted from that."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.compiled.indexing import Lookup, look_up
from bmsseg.image.frame import Frame
from bmsseg.image.value_range import ValueRange
from bmsseg.labels.blocks import BlockLabels, FrameLabels
from bmsseg.labels.executor import Made
from bmsseg.labels.grid import Block
from bmsseg.render.mean import paint
from bmsseg.render.overlay import Layers, Stain, outlined, shown_colours, with_stain

# It gives the filtered pixels of a box, from a window around that, the window's box, and threads.
Filter = Callable[[Box, Frame, Box, int], np.ndarray]
Lattice = tuple[range, range, range]  # some of a frame's planes, rows and columns


class Style(NamedTuple):
    """What all tiles of a frame share."""

    frame: int
    values: ValueRange
    has_background: bool  # label 0 is a background, and so has boundaries
    line_width: int
    threads: int
    filter: Filter | None = None
    contours: Callable[[], np.ndarray] | None = None  # of the whole frame
    has_cells: bool = False  # the odd nodes are their nuclei
    stain: Stain | None = None
    in_colours: bool = False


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

    def strip(self, rows: slice) -> "Tile":
        """Some rows of a whole frame, for a painter that looks no further than a line is wide."""
        (planes, whole, columns), reach = self.block.core, self.style.line_width
        around = slice(max(rows.start - reach, 0), min(rows.stop + reach, whole.stop))
        block = self.block._replace(core=(planes, rows, columns), window=(planes, around, columns))
        window = self.window and self.window.window(block.window)
        return Tile(block, window, self.regions, self.style._replace(threads=1))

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
        drawn = outlined(layers, style.has_background, style.line_width, style.in_colours)
        return drawn[self.block.core_in_window]

    def thinned(self, samples: Sequence[Lattice]) -> list[tuple[int, Box, Layers]]:
        """For each sample that meets this tile: its index, the part of it, and the layers."""
        return [(k, *part) for k, sample in enumerate(samples) if (part := self._thinned(sample))]

    def _thinned(self, sample: Lattice) -> tuple[Box, Layers] | None:
        box, kept = [], []
        for along, core, window in zip(sample, self.block.core, self.block.window, strict=True):
            first, stop = bisect_left(along, core.start), bisect_left(along, core.stop)
            if first == stop:
                return None
            own = along[first:stop]
            box.append(slice(first, stop))
            kept.append(slice(own[0] - window.start, own[-1] + 1 - window.start, own.step))
        return tuple(box), self._layers(tuple(kept))

    def _layers(self, part: Box) -> Layers:
        """Of a part of the window."""
        assert self.window
        box, style, window = self.block.window, self.style, self.window.window(part)
        picture = shown_colours(window, style.values)
        # Only the box around the part is unpacked, as a section is a small share of a volume.
        spans = [range(side.start, side.stop)[own] for side, own in zip(box, part, strict=True)]
        box = tuple(slice(span[0], span[-1] + 1) for span in spans)
        part = tuple(slice(None, None, span.step) for span in spans)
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


def with_alpha(painter: Callable[[Tile], np.ndarray], tile: Tile) -> np.ndarray:
    """What it paints, in an unsigned type, and the image's opacity as a last band."""
    from bmsseg.render.transparency import opacity_of

    assert tile.window
    bands, opacity = painter(tile), opacity_of(tile.window)[tile.block.core_in_window]
    alpha = opacity[..., None] * bands.dtype.type(np.iinfo(bands.dtype).max // 255)
    return np.concatenate([bands, alpha * (tile.labels() > 0)], -1)


def paint_tile(
    painter: Callable[[Tile], Made],
    style: Style,
    block: Block,
    window: Frame | None,
    labels: FrameLabels,
) -> Made:
    return painter(Tile(block, window, labels, style))
