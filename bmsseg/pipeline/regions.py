"""What a run gives, in memory or in tiles: the regions of each frame, and their measures."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from bmsseg.base.convergence import Convergence, combine
from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import stacked
from bmsseg.compiled.lookup import look_up
from bmsseg.pipeline.plan import Plan
from bmsseg.render.cutout import Cutout
from bmsseg.render.mean import mean_palette
from bmsseg.render.shapes import elongations, outer_faces
from bmsseg.render.table import Table, Totals, columns

if TYPE_CHECKING:
    from bmsseg.vector.features import Features
    from bmsseg.vector.tracing import Outlines

Made = TypeVar("Made")


class Regions(ABC):
    """Each frame counts its labels from 1; in outputs they run on from frame to frame."""

    def __init__(
        self, plan: Plan, header: Picture, counts: Sequence[int], reports: Sequence[Convergence]
    ) -> None:
        if plan.options.spacing and not header.geotags:  # replaces the file's, and has no unit
            header = replace(header, spacing=tuple(plan.options.spacing), unit=None)
        self.plan, self.header, self.counts = plan, header, counts
        *self.earlier, self.n_regions = accumulate(counts, initial=0)
        self.convergence = combine(reports, [1] * len(reports)) if reports[1:] else reports[0]
        self.settings: dict[str, Any] = plan.settings
        self.names: np.ndarray | None = None  # what outputs call each label, if not by its number
        self._totals: list[Totals] = []

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the labels."""
        layout, frames = self.plan.layout, [len(self.counts)] * (self.header.time_axis is not None)
        return (*frames, *layout.shape[-layout.ndim :])

    @property
    @abstractmethod
    def masked(self) -> bool:
        """Whether some pixels may have the label 0."""

    @abstractmethod
    def frame_labels(self, frame: int) -> np.ndarray:
        """A new array of planes × rows × columns, with the frame's own labels."""

    @abstractmethod
    def thinned_labels(self, frame: int, plane: int, step: int) -> np.ndarray:
        """Every `step`th row and column of one plane of those."""

    @abstractmethod
    def each_cutout(
        self, make: Callable[[Cutout], Made], *, colours: bool = False, pixels: bool = False
    ) -> Iterator[Made]:
        """What `make`, which has to pickle, gives for each of the cutouts that cover all frames."""

    @abstractmethod
    def _trace(self, frame: int, scratch: Path) -> Iterable["Outlines"]: ...

    @abstractmethod
    def _add_up(self, frame: int, for_table: bool) -> Totals: ...

    def labels(self) -> np.ndarray:
        frames = [self.frame_labels(frame) for frame in range(len(self.counts))]
        for frame, earlier in zip(frames[1:], self.earlier[1:], strict=True):
            frame[frame > 0] += earlier
        labels = stacked(frames).reshape(self.shape)
        return labels if self.names is None else look_up(self.names, labels)

    @property
    def highest_label(self) -> int:
        return self.n_regions if self.names is None else int(self.names[-1])

    def features(self, scratch: Path) -> Iterator["Features"]:
        """The outlines of a 2-D image or series, in the table's order, in batches of regions.

        A tiled run keeps what waits in the folder `scratch`.
        """
        from bmsseg.vector.features import Features

        for frame, earlier in enumerate(self.earlier):
            for outlines in self._trace(frame, scratch):
                yield Features(outlines, outlines.labels + (earlier - 1))

    def measure(self, *, for_table: bool) -> list[Totals]:
        """Each frame's. They are measured once, if the first to ask says that a table is wanted."""
        if not self._totals or (for_table and not self._totals[0].measures):
            self._totals = [self._add_up(frame, for_table) for frame in range(len(self.counts))]
        return self._totals

    def palette(self, frame: int) -> np.ndarray:
        """Row k is the mean of the frame's label k, in the image's type."""
        sums, areas, _ = self.measure(for_table=False)[frame]
        return mean_palette(sums, areas, self.header.pixels.dtype.newbyteorder("="))

    def table(self) -> Table:
        from bmsseg.render.physical import in_true_units, true_perimeter

        layout = self.plan.layout
        frames = [totals.measures for totals in self.measure(for_table=True) if totals.measures]
        parts = list(map(columns, frames))
        numbers = np.arange(1, self.n_regions + 1, dtype=np.int32)
        table = {"label": numbers if self.names is None else self.names[numbers]}
        if self.header.time_axis is not None:
            table["frame"] = np.repeat(np.arange(len(parts), dtype=np.int32), self.counts)
        table |= {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        table = in_true_units(table, self.header, layout.ndim)
        faces = np.concatenate([outer_faces(frame.shapes, frame.areas) for frame in frames])
        table["perimeter"] = faces.sum(1)
        table["elongation"] = np.concatenate(
            [elongations(frame.shapes, frame.areas, layout.spacing) for frame in frames]
        )
        return table | true_perimeter(faces, table, self.header)
