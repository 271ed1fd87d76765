"""The tree above one frame's base segmentation. It is built when a cut first asks for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import Executor

if TYPE_CHECKING:  # they are slow to import, and most runs make no cut
    from bmsseg.colour.plan import ColourPlan
    from bmsseg.colour.tree.building import Reading
    from bmsseg.colour.tree.hierarchy import Hierarchy
    from bmsseg.colour.tree.markers import Spreader


@dataclass(eq=False)
class RegionTree:
    """A segmentation shares it with all its cuts."""

    plan: "ColourPlan"
    executor: Executor
    index: int
    leaves: FrameLabels
    reading: "Reading | None" = None  # if the criterion's network has read the frame already
    built: "Hierarchy | None" = None

    @property
    def hierarchy(self) -> "Hierarchy":
        # In Python 3.11, `cached_property` would make all threads wait for one tree at a time.
        if self.built is None:
            from bmsseg.colour.tree.building import build_hierarchy

            self.built = build_hierarchy(
                self.plan, self.executor, self.index, self.leaves, self.reading
            )
            self.reading = None
        return self.built

    @cached_property
    def spreader(self) -> "Spreader":
        from bmsseg.colour.tree.markers import Spreader

        plan, frame = self.plan, self.executor.whole(self.index)

        def colours_in(box: Box) -> np.ndarray:
            return plan.colours_of(frame.window(box))

        return Spreader(self.hierarchy, self.leaves.array(), colours_in)

    def cut(self, n_regions: int | None, level: float | None) -> FrameLabels:
        return self.leaves.relabelled(self.hierarchy.cut(n_regions, level))

    def spread(self, markers: np.ndarray) -> tuple[FrameLabels, np.ndarray]:
        """A label for each value of the markers, and those values."""
        labels, values = self.spreader.spread(markers)
        return FrameLabels.of_array(labels, len(values) - 1), values

    def contours(self) -> np.ndarray:
        return self.hierarchy.contours(self.leaves.array())
