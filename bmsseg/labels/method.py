"""What the two methods have in common.

Each has `make_plan` in its `plan.py`, which looks at all frames, and `run` in its `method.py`,
which labels one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.options import Auto, RangeEnd
from bmsseg.image.value_range import ValueRange
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.grid import BlockGrid
from bmsseg.labels.seams import FrameClusters
from bmsseg.meanshift.convergence import Convergence


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The `Options` that a method heeds, with sizes in pixels. Frames hold the per-pixel maps."""

    hs: float | Auto  # in the units of the layout's spacing
    hr: float | tuple[float, ...] | Auto
    kernel: str
    min_size: int | Auto
    max_size: int | None
    merge: bool
    n_superpixels: int | None
    criterion: str
    model: str | None
    diameter: float | None
    exact: bool
    adaptive: bool
    spacing: Sequence[float] | None
    bands: Sequence[int | str] | None
    value_range: Sequence[RangeEnd] | str | None
    color_space: str
    max_iter: int | None
    trace: bool
    workers: int | None
    has_weights: bool
    has_scales: bool
    wants_cut: bool
    settings: dict[str, Any]  # all the options, as JSON takes them


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What all blocks and frames must agree on. Each method adds its own fields."""

    grid: BlockGrid
    values: ValueRange  # what pictures show as black and as white
    settings: dict[str, Any]  # with what the method chose in place of each "auto"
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
    tree: object = None  # the colour method's `RegionTree`
    findings: Any = None  # for `Plan.concluded`
    # The labels, and after them those that were dropped. These still claim their own cytoplasm.
    with_dropped: FrameLabels | None = None
    layers: tuple[FrameLabels, ...] = ()  # of the same labels: those that others cover, each whole

    def relabelled(self, table: np.ndarray) -> "LabelledFrame":
        layers = tuple(layer.relabelled(table) for layer in self.layers)
        return self._replace(labels=self.labels.relabelled(table), layers=layers)
