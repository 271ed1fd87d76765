"""The tree above one frame's base segmentation. It is built when a cut first asks for it."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.blocks.labels import FrameLabels

if TYPE_CHECKING:
    from bmsseg.tree.hierarchy import Hierarchy
    from bmsseg.tree.spreading import Spreader


class RegionTree:
    """A segmentation shares it with all its cuts."""

    def __init__(
        self,
        leaves: FrameLabels,
        hierarchy: "Hierarchy | Callable[[], Hierarchy]",
        colours: Callable[[Box], np.ndarray],
    ) -> None:
        self._leaves, self._hierarchy, self._colours = leaves, hierarchy, colours

    @property
    def hierarchy(self) -> "Hierarchy":
        # In Python 3.11, `cached_property` would make all threads wait for one tree at a time.
        if callable(hierarchy := self._hierarchy):
            self._hierarchy = hierarchy = hierarchy()
        return hierarchy

    @cached_property
    def spreader(self) -> "Spreader":
        from bmsseg.tree.spreading import Spreader

        return Spreader(self.hierarchy, self._leaves.array(), self._colours)

    def cut(self, n_regions: int | None, level: float | None) -> FrameLabels:
        return self._leaves.relabelled(self.hierarchy.cut(n_regions, level))

    def spread(self, markers: np.ndarray) -> tuple[FrameLabels, np.ndarray]:
        """A label for each value of the markers, and those values."""
        labels, values = self.spreader.spread(markers)
        return FrameLabels.of_array(labels, len(values) - 1), values

    def contours(self) -> np.ndarray:
        return self.hierarchy.contours(self._leaves.array())
