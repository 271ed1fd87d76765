"""One cut of the plain results of a run in memory."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import stacked
from bmsseg.pipeline.plain_result import PlainResult
from bmsseg.pipeline.regions import Made, Regions
from bmsseg.render.cutout import Colours, Cutout
from bmsseg.render.overlay import line_width
from bmsseg.render.shapes import measure_shapes
from bmsseg.render.table import Totals, add_up

if TYPE_CHECKING:
    from bmsseg.vector.tracing import Outlines


class RegionsInMemory(Regions):
    def __init__(
        self,
        frames: Sequence[PlainResult],
        header: Picture,
        n_regions: int | None = None,
        level: float | None = None,
    ) -> None:
        self.frames, self.is_cut = frames, n_regions is not None or level is not None
        self._outlines: dict[int, Outlines] = {}
        self._relabels = [
            f.hierarchy.cut(n_regions, level) if self.is_cut else None for f in frames
        ]
        super().__init__(frames[0].plan, header, self._counts(), [f.convergence for f in frames])
        if not self.plan.voter:
            self.settings = self.settings | {"n_regions": n_regions, "level": level}
            self.settings.pop("markers", None)

    @property
    def masked(self) -> bool:
        return bool(self.plan.voter) or any(frame.stack.mask is not None for frame in self.frames)

    def frame_labels(self, frame: int) -> np.ndarray:
        return self.frames[frame].paint(self._relabels[frame])

    def thinned_labels(self, frame: int, plane: int, step: int) -> np.ndarray:
        return self.frame_labels(frame)[plane, ::step, ::step]

    def each_cutout(
        self, make: Callable[[Cutout], Made], *, colours: bool = False, pixels: bool = False
    ) -> Iterator[Made]:
        planes, rows, columns = self.plan.layout.shape
        for at, frame in enumerate(self.frames):
            yield make(
                Cutout(
                    onward=self.frame_labels(at),
                    core=(slice(None),) * 3,
                    corner=(at * planes, 0, 0),
                    earlier=self.earlier[at],
                    names=self.names,
                    values=self.plan.values,
                    colours=Colours(self.palette(at)) if colours else None,
                    stack=frame.stack,
                    line_width=1 if self.plan.voter else line_width(rows, columns, self.counts[at]),
                    background=bool(self.plan.voter),
                    filtered=frame.filtered,
                    strength=frame.contours,
                )
            )

    def image(self, make: Callable[[Cutout], np.ndarray], *, colours: bool = False) -> np.ndarray:
        """All frames, in the labels' shape with bands last."""
        frames = list(self.each_cutout(make, colours=colours))
        return stacked(frames).reshape(*self.shape, -1)

    def _counts(self) -> list[int]:
        return [
            frame.stitched.n_regions if relabel is None else int(relabel.max())
            for frame, relabel in zip(self.frames, self._relabels, strict=True)
        ]

    def _trace(self, frame: int, scratch: Path) -> list["Outlines"]:
        from bmsseg.vector.windows import trace_whole

        if frame not in self._outlines:
            self._outlines[frame] = trace_whole(self.frame_labels(frame))
        return [self._outlines[frame]]

    def _add_up(self, frame: int, for_table: bool) -> Totals:
        pixels, labels = self.frames[frame].stack.pixels, self.frame_labels(frame)
        count, whole = self.counts[frame], tuple(slice(0, length) for length in labels.shape)
        shapes = measure_shapes(labels, whole, count, self.plan.layout.ndim) if for_table else None
        return add_up(pixels, labels, count, shapes)
