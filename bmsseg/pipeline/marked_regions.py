"""The regions that markers spread to."""

from collections.abc import Sequence

import numpy as np

from bmsseg.base.picture import Picture
from bmsseg.features.markers import as_markers
from bmsseg.features.stack import Layout
from bmsseg.pipeline.plain_result import PlainResult
from bmsseg.pipeline.regions_in_memory import RegionsInMemory


def checked_markers(given: object, layout: Layout, header: Picture) -> np.ndarray:
    """As planes × rows × columns."""
    if header.time_axis is not None:
        raise ValueError("markers spread within one image, but this is a series: segment one frame")
    return as_markers(given, layout.shape[-layout.ndim :]).reshape(layout.shape)


class MarkedRegions(RegionsInMemory):
    """A label may have several pieces, and outputs show it by its marker's value."""

    def __init__(self, frames: Sequence[PlainResult], header: Picture, markers: np.ndarray) -> None:
        self._spread = frames[0].spreader.spread(markers)
        super().__init__(frames, header)
        self.names, self.is_cut = self._spread.values, True
        self.settings = self.settings | {"markers": True}

    def frame_labels(self, frame: int) -> np.ndarray:
        return self._spread.labels.copy()

    def _counts(self) -> list[int]:
        return [len(self._spread.values) - 1]
