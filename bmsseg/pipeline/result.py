"""The one result of a run: the labels of each frame, and the image that they belong to."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bmsseg.base.errors import spelled
from bmsseg.base.options import CUTS, check_markers_unlimited
from bmsseg.colour.tree.region_tree import RegionTree
from bmsseg.image.frame import Layout
from bmsseg.image.picture import Picture, seconds_at, stacked
from bmsseg.image.value_range import ValueRange
from bmsseg.labels.blocks import FrameLabels, running_on
from bmsseg.labels.executor import Executor, Extent, Made
from bmsseg.labels.method import LabelledFrame, Plan
from bmsseg.meanshift.convergence import Convergence, combine
from bmsseg.measure.totals import Totals, measure_frame
from bmsseg.render.mean import mean_palette
from bmsseg.render.overlay import Layers, Stain, line_width, outlined
from bmsseg.render.tile import Filter, Lattice, Style, Tile, paint_tile

if TYPE_CHECKING:
    from bmsseg.colour.plan import ColourPlan
    from bmsseg.measure.units import Table
    from bmsseg.vector.tracing import TracedRegions


class Cells(NamedTuple):
    """What a result of whole cells knows besides. Both have its rows and its numbers."""

    nuclei: "Result"
    cytoplasm: "Result"
    stain: Stain | None  # that they grew along

    def changed(self, change: Callable[["Result"], "Result"]) -> "Cells":
        return Cells(change(self.nuclei), change(self.cytoplasm), self.stain)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Each frame counts its labels from 1, and `numbers` says what the user sees for each.

    A step after the labels makes another result, with other frames or other numbers.
    """

    executor: Executor
    plan: "ColourPlan | None" = None  # of regions by colour, for their filter
    frames: Sequence[LabelledFrame]
    numbers: Sequence[np.ndarray]
    settings: dict[str, Any]
    values: ValueRange
    has_background: bool
    connected: bool = True  # each label is one piece
    shared_palette: np.ndarray | None = None  # a poster's, in place of each label's own mean
    has_image: bool = True  # or the labels came alone, and the pixels only stand in
    cells: Cells | None = None
    parents: np.ndarray | None = None  # where the numbers are tracks: that of each number, or 0
    # What has been measured, by frame.
    _totals: dict[int, Totals] = field(default_factory=dict, init=False)
    _on_the_ground: dict[int, np.ndarray] = field(default_factory=dict, init=False)
    _traced: dict[int, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, executor: Executor, plan: Plan, frames: Sequence[LabelledFrame]) -> "Result":
        return cls(
            executor=executor,
            frames=[frame._replace(findings=None) for frame in frames],
            numbers=running_on([frame.labels.n_labels for frame in frames]),
            settings=plan.concluded(frames),
            values=plan.values,
            has_background=plan.has_background,
        )

    @property
    def header(self) -> Picture:
        return self.executor.header

    @property
    def layout(self) -> Layout:
        return self.executor.layout

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the labels."""
        shape = self.layout.shape[-self.layout.ndim :]
        return shape if self.header.time_axis is None else (len(self.frames), *shape)

    @property
    def n_regions(self) -> int:
        return sum(frame.labels.n_labels for frame in self.frames)

    @property
    def before_growth(self) -> "Result":
        """The nuclei of cells; any other result is itself."""
        return self.cells.nuclei if self.cells else self

    @property
    def noun(self) -> str:
        return "object" if self.has_background else "region"

    @property
    def by_model(self) -> bool:
        return "model" in self.settings

    @property
    def is_cut(self) -> bool:
        return any(self.settings.get(name) is not None for name in CUTS)

    @property
    def in_colours(self) -> bool:
        """Whether overlays colour by number, to show that an object is one through many planes."""
        return self.parents is not None or (self.has_background and self.layout.shape[0] > 1)

    @property
    def has_zero(self) -> bool:
        """Whether some pixels may have the label 0."""
        size = prod(self.layout.shape)
        return self.has_background or any(frame.area < size for frame in self.frames)

    @property
    def first_rows(self) -> list[int]:
        """Where each frame starts in the table."""
        return list(accumulate((frame.labels.n_labels for frame in self.frames[:-1]), initial=0))

    @property
    def convergence(self) -> Convergence:
        reports = [frame.convergence for frame in self.frames]
        return combine(reports, [1] * len(reports)) if reports[1:] else reports[0]

    @property
    def comes_whole(self) -> bool:
        """Whether one tile covers a frame."""
        return len(self.executor.tiles(self.frames[0].labels.grid)) == 1

    def tree(self, index: int = 0) -> RegionTree:
        if not isinstance(tree := self.frames[index].tree, RegionTree):
            raise ValueError(
                "objects, selections and given labels have no merge tree, cuts or contours: "
                f"segment without {spelled('model')}, and cut before you select"
            )
        return tree

    def cut(self, n_regions: int | None, level: float | None) -> "Result":
        labels = [self.tree(index).cut(n_regions, level) for index in range(len(self.frames))]
        return self.with_cut(labels, n_regions=n_regions, level=level)

    def spread(self, markers: np.ndarray) -> "Result":
        check_markers_unlimited(self.settings.get("max_size"))
        labels, values = self.tree().spread(markers)
        return self.with_cut([labels], [values], n_regions=None, level=None, markers=True)

    def with_cut(
        self, labels: Sequence[FrameLabels], numbers: list[np.ndarray] | None = None, **cut: Any
    ) -> "Result":
        return replace(
            self,
            frames=[old._replace(labels=new) for old, new in zip(self.frames, labels, strict=True)],
            numbers=numbers or running_on([each.n_labels for each in labels]),
            settings={n: v for n, v in self.settings.items() if n not in ("markers", "track")}
            | cut,
            parents=None,
            connected="markers" not in cut,
        )

    def renumbered(self) -> "Result":
        """From 1, without gaps. Tracks keep their numbers, to which `parents` refers."""
        if self.parents is not None:
            return self
        return replace(
            self,
            numbers=running_on([frame.labels.n_labels for frame in self.frames]),
            cells=self.cells and self.cells.changed(Result.renumbered),
        )

    def totals(self, *, for_table: bool = False) -> list[Totals]:
        """Each frame's. They are measured once, if the first to ask says that a table is wanted."""
        for index, frame in enumerate(self.frames):
            if index not in self._totals or (for_table and not self._totals[index].shapes):
                self._totals[index] = measure_frame(self.executor, index, frame.labels, for_table)
        return [self._totals[index] for index in range(len(self.frames))]

    def areas(self) -> np.ndarray:
        """In pixels, for each row of the table."""
        return np.concatenate([totals.areas[1:] for totals in self.totals()])

    def reuse_totals(self, earlier: "Result", old_labels: Mapping[int, np.ndarray]) -> None:
        """For frames whose labels only changed their order. Each comes with its old labels."""
        for index in old_labels.keys() & earlier._totals.keys():
            self._totals[index] = earlier._totals[index].reordered(old_labels[index])

    def table(self, measures: Collection[str] = ()) -> "Table":
        from bmsseg.measure.table import side_by_side

        if "intensity" in measures:
            self.check_image("measuring intensity")
        table = self._own_table(measures)
        if self.cells:
            cytoplasm = self.cells.cytoplasm._own_table(set(measures) - {"shape"})
            table = side_by_side(self.cells.nuclei._own_table(measures), table, cytoplasm)
        if self.parents is not None:
            table["parent"] = self.parents[table["label"]]
            if (seconds := seconds_at(self.header, table["frame"])) is not None:
                table["time_s"] = seconds
        return table

    def _own_table(self, measures: Collection[str]) -> "Table":
        from bmsseg.measure.table import MeasuredFrame, table_of
        from bmsseg.pipeline.selection import covered_objects

        pairs = enumerate(zip(self.frames, self.totals(for_table=True), strict=True))
        frames = [MeasuredFrame(self.executor, at, f.labels, totals) for at, (f, totals) in pairs]
        table = table_of(
            frames, self.numbers, self.header, measures, self.has_image, self._on_the_ground
        )
        for rows, layer in covered_objects(self):
            for name, column in layer._own_table(measures).items():
                table[name][rows] = column
        return table

    def check_image(self, purpose: str) -> None:
        if not self.has_image:
            raise ValueError(f"{purpose} needs the image: give it beside the labels")

    def palette(self, index: int = 0) -> np.ndarray:
        """Row k is the mean of the frame's label k, in the image's type."""
        if self.shared_palette is not None:
            return self.shared_palette
        return mean_palette(self.totals()[index], self.executor.dtype, self.header.nodata)

    def bands_with_gaps(self) -> tuple[int, ...]:
        """Those that are missing in some labelled pixel."""
        known = [each.missing[1:].any(0) for each in self.totals() if each.missing is not None]
        return tuple(np.flatnonzero(np.any(known, 0)).tolist())

    def paint(
        self, painter: Callable[[Tile], Made], needs: Collection[str] = (), only: Sequence[int] = ()
    ) -> Iterator[Made]:
        """What `painter`, which has to pickle, makes of each tile of each frame, or of `only` some.

        It may need the regions' "colours", the image's "pixels", the "filter" or the "tree".
        """
        for index in only or range(len(self.frames)):
            frame, numbers = self.frames[index], self.numbers[index]
            labels, n_tiles = frame.labels, len(self.executor.tiles(frame.labels.grid))
            threads = self.executor.threads_within(n_tiles)
            width = line_width(labels.grid, labels.n_labels, frame.area, self.has_background)
            style = Style(index, self.values, self.has_background, width, threads)
            style = style._replace(in_colours=self.in_colours)
            if self.cells:
                style = style._replace(has_cells=True, stain=self.cells.stain)
            if "colours" in needs:
                labels = labels.with_colours(self.palette(index).__getitem__)
            if "filter" in needs:
                style = style._replace(filter=self._filter(frame))
            if "tree" in needs:
                style = style._replace(contours=self.tree(index).contours)
            work = partial(paint_tile, painter, style)
            pixels: Extent | None = "window" if "pixels" in needs else None
            yield from self.executor.map_tiles(work, index, labels.relabelled(numbers), pixels)

    def _filter(self, frame: LabelledFrame) -> Filter:
        if self.plan is None:
            raise ValueError(
                "objects and given labels have no filtered image: segment without "
                + spelled("model")
            )
        from bmsseg.colour.smoothing import filtered

        return partial(filtered, self.plan, frame.clusters if self.plan.parameters.exact else None)

    def image(self, painter: Callable[[Tile], np.ndarray], *needs: str) -> np.ndarray:
        """All frames, which must come whole, in the labels' shape with bands last."""
        return stacked(list(self.paint(painter, needs))).reshape(*self.shape, -1)

    def sampled(self, index: int, samples: Sequence[Lattice]) -> list[Layers]:
        """What an overlay is drawn from, for some parts of one frame."""
        wholes = []
        for sample in samples:
            labels, cells = np.zeros((2, *map(len, sample)), np.int32)
            picture = np.zeros((*labels.shape, 3), np.uint8)
            wholes.append(Layers(picture, labels, cells if self.cells else None))
        for tile in self.paint(partial(Tile.thinned, samples=samples), ["pixels"], [index]):
            for place, box, parts in tile:
                for layer, part in zip(wholes[place], parts, strict=True):
                    if layer is not None:
                        layer[box] = part
        return wholes

    def thumbnail(self, longest: int) -> np.ndarray:
        """The overlay of the first frame's middle plane, with at most so many pixels a side."""
        depth, rows, columns = self.layout.shape
        step = -(-max(rows, columns) // longest)
        sample = range(depth // 2, depth // 2 + 1), range(0, rows, step), range(0, columns, step)
        return outlined(self.sampled(0, [sample])[0], self.has_background, 1, self.in_colours)[0]

    def labels(self) -> np.ndarray:
        threads = self.executor.threads_within(1)
        pairs = zip(self.frames, self.numbers, strict=True)
        arrays = [frame.labels.relabelled(numbers).array(None, threads) for frame, numbers in pairs]
        return stacked(arrays).reshape(self.shape)

    def whole_outlines(self, scratch: Path, *, smooth: bool = False) -> Iterator["TracedRegions"]:
        """As `outlines`, but objects that others cover come last, and whole."""
        from bmsseg.pipeline.selection import covered_objects, selected

        parts = list(covered_objects(self))
        shown = ~np.any([np.zeros(self.n_regions, bool), *(rows for rows, _ in parts)], 0)
        for rows, part in (shown, selected(self, shown)), *parts:
            places = np.flatnonzero(rows)
            for batch in part.outlines(scratch, smooth=smooth):
                yield batch._replace(rows=places[batch.rows])

    def outlines(self, scratch: Path, *, smooth: bool = False) -> Iterator["TracedRegions"]:
        """Of a 2-D image or series, in the table's order and in batches of regions.

        Where a frame does not come whole, corners wait in the folder `scratch`.
        """
        from bmsseg.vector.tracing import TracedRegions, trace_blocks, trace_whole

        for index, (frame, first) in enumerate(zip(self.frames, self.first_rows, strict=True)):
            if self.comes_whole and index not in self._traced:
                self._traced[index] = [trace_whole(frame.labels.array(), connected=self.connected)]
            batches = self._traced.get(index) or trace_blocks(
                frame.labels, self.totals(for_table=True)[index].outer_faces().sum(1), scratch
            )
            if smooth:
                from bmsseg.vector.smoothing import smoothed

                batches = (smoothed(batch, self.shape) for batch in batches if len(batch.labels))
            yield from (TracedRegions(batch, batch.labels + (first - 1)) for batch in batches)
