"""The one list of steps after the labels. Each takes a result, and gives another or the same.

`--help` imports this, so a step imports its own code.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bmsseg.base.options import BANDS, DISTANCE, SWITCH, check_fields, option

if TYPE_CHECKING:
    import numpy as np

    from bmsseg.pipeline.result import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps:
    """What is asked of each step. By default, none does anything."""

    # These follow from the `Options`, or from a method of `Segmentation`.
    n_regions: int | None = None
    level: float | None = None
    markers: "np.ndarray | None" = None
    keep: "np.ndarray | None" = None  # a bool for each row of the table
    min_size: int | str | None = None  # of objects: in pixels, or as an area on the ground
    max_size: int | str | None = None
    exclude_border: bool = False
    renumbers: bool = False  # what is not dropped counts from 1 again
    # These have flags of their own.
    track: bool = option(False, SWITCH, "Give each object one number through a time series.")
    grow: float | str | None = option(
        None, DISTANCE, "Widen each nucleus into a cell, by so many pixels or as in 5um."
    )
    grow_bands: Sequence[int | str] | None = option(
        None, BANDS, "Grow cells along the stain in these bands; --grow then limits them."
    )

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def grows(self) -> bool:
        return bool(self.grow or self.grow_bands)


def post_process(result: "Result", steps: Steps) -> "Result":
    for step in _cut, _select, _track, _grow:
        result = step(result, steps)
    return result


def _cut(result: "Result", steps: Steps) -> "Result":
    if steps.markers is not None:
        return result.spread(steps.markers)
    if steps.n_regions is None and steps.level is None:
        return result
    return result.cut(steps.n_regions, steps.level)


def _select(result: "Result", steps: Steps) -> "Result":
    from bmsseg.pipeline.selection import clear_of_the_border, selected, within_sizes

    kept = result if steps.keep is None else selected(result, steps.keep)
    if steps.min_size or steps.max_size:
        kept = within_sizes(kept, steps.min_size, steps.max_size)
    if steps.exclude_border:
        kept = clear_of_the_border(kept)
    return kept.renumbered() if steps.renumbers and kept is not result else kept


def _track(result: "Result", steps: Steps) -> "Result":
    if not steps.track:
        return result
    from bmsseg.pipeline.tracking import tracked

    return tracked(result)


def _grow(result: "Result", steps: Steps) -> "Result":
    if not steps.grows:
        return result
    from bmsseg.pipeline.growth import grown

    # A whole nucleus may lie in a cell that the border cuts.
    again = Steps(exclude_border=steps.exclude_border, renumbers=steps.renumbers)
    return _select(grown(result, steps.grow, steps.grow_bands), again)
