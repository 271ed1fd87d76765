"""The options for what follows the labels in a job. `--help` imports this."""

from collections.abc import Sequence
from dataclasses import dataclass

from bmsseg.options import BANDS, DISTANCE, MEASURES, SWITCH, check_fields, option


@dataclass(frozen=True, kw_only=True)
class Finishing:
    track: bool = option(False, SWITCH, "Give each object one number through a time series.")
    measures: Sequence[str] | None = option(
        None, MEASURES, "More columns for the table: shape, intensity or both."
    )
    grow: float | str | None = option(
        None, DISTANCE, "Widen each nucleus into a cell, by so many pixels or as in 5um."
    )
    grow_bands: Sequence[int | str] | None = option(
        None, BANDS, "Grow cells along the stain in these bands; --grow then limits them."
    )
    smooth_outlines: bool = option(False, SWITCH, "Smooth the borders of polygons and GeoJSON.")
    detections: bool = option(
        False, SWITCH, "Give QuPath detections, of which it handles many, and not annotations."
    )

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def grows(self) -> bool:
        return bool(self.grow or self.grow_bands)
