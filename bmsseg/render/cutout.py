"""A part of one frame's regions, and the images that are made of it: whole, or tile by tile."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.features.stack import Stack
from bmsseg.features.value_range import ValueRange
from bmsseg.regions.tallies import local_numbers
from bmsseg.render.mean import paint
from bmsseg.render.overlay import backdrop, draw_boundaries


class Colours(NamedTuple):
    palette: np.ndarray
    labels: np.ndarray | None = None  # sorted, where the palette has rows for only these


class Cutout(NamedTuple):
    """Each image is planes × rows × columns × bands."""

    onward: np.ndarray  # the frame's own labels, with one more layer where a tile follows
    core: Box  # within those
    corner: tuple[int, ...]  # of the core, with the planes of earlier frames counted
    earlier: int  # how many regions the earlier frames have
    values: ValueRange
    names: np.ndarray | None = None  # what outputs call each label, if not by its number
    colours: Colours | None = None
    stack: Stack | None = None
    line_width: int = 1
    background: bool = False  # whether label 0 is that, and so has boundaries
    filtered: Callable[[], np.ndarray] | None = None  # these need the whole frame in memory
    strength: Callable[[], np.ndarray] | None = None

    def used(self) -> np.ndarray:
        return self.onward[self.core] > 0

    def labels(self) -> np.ndarray:
        own = self.onward[self.core][..., None]
        if self.names is not None:
            return self.names[own]
        return np.where(own > 0, own + np.int32(self.earlier), own) if self.earlier else own

    def mean(self) -> np.ndarray:
        assert self.colours
        palette, numbers = self.colours.palette, self.onward[self.core]
        if self.colours.labels is not None:
            present, numbers = local_numbers(numbers)
            palette = palette[np.searchsorted(self.colours.labels, present.astype(np.int32))]
        return paint(palette, numbers)

    def backdrop(self) -> np.ndarray:
        assert self.stack
        return backdrop(self.stack.chosen_bands(), self.stack.mask, *self.values[:2])

    def overlay(self) -> np.ndarray:
        labels = self.onward + 1 if self.background else self.onward
        return draw_boundaries(self.backdrop(), labels, self.line_width)[self.core]

    def converged(self) -> np.ndarray:
        assert self.filtered
        return self.filtered()

    def contours(self) -> np.ndarray:
        assert self.strength
        return self.strength()[..., None]
