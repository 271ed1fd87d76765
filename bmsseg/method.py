"""What the two methods have in common.

A method is a module with `make_plan(options, executor)`, which looks at all frames, and with
`run(plan, executor, index)`, which labels one. See `colour/method.py` and `objects/method.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.convergence import Convergence
from bmsseg.blocks.clusters import FrameClusters
from bmsseg.blocks.grid import BlockGrid
from bmsseg.blocks.labels import FrameLabels
from bmsseg.inputs.frame import Filter
from bmsseg.inputs.value_range import ValueRange
from bmsseg.tree.region_tree import RegionTree


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What all blocks and frames must agree on. Each method adds its own fields."""

    grid: BlockGrid
    values: ValueRange  # what pictures show as black and as white
    settings: dict[str, Any]  # the options as they were resolved, as JSON takes them
    cost: int  # of all passes over a block; it only keeps the progress even
    has_background: bool = False  # label 0 is a background, and not only what is masked

    def concluded(self, frames: Sequence["LabelledFrame"]) -> dict[str, Any]:
        """The settings, with any that only the labelled frames can tell."""
        return self.settings


class LabelledFrame(NamedTuple):
    """The labels of one frame, and what else the method that made them can offer."""

    labels: FrameLabels
    area: int  # how many pixels have a label other than 0
    convergence: Convergence
    clusters: FrameClusters | None = None
    tree: RegionTree | None = None
    filter: Filter | None = None
    findings: Any = None  # for `Plan.concluded`
    # The labels, and after them those that were dropped. These still claim their own cytoplasm.
    with_dropped: FrameLabels | None = None
    layers: tuple[FrameLabels, ...] = ()  # of the same labels: those that others cover, each whole

    def relabelled(self, table: np.ndarray) -> "LabelledFrame":
        layers = tuple(layer.relabelled(table) for layer in self.layers)
        return self._replace(labels=self.labels.relabelled(table), layers=layers)
