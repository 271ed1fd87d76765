"""What runs a pass over the blocks of an image: threads in memory, or Dask.

A pass is a function `work(block, window, labels)`, which has to pickle. It gets the pixels of one
block, and the labels of an earlier pass if it asks for them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.base.machine import available_cores, keep_freed_memory
from bmsseg.base.options import Options, ProgressCallback
from bmsseg.base.threads import in_threads
from bmsseg.image.arrays import check_series_options
from bmsseg.image.frame import Frame, Layout, PixelMaps, as_frame, layout_of
from bmsseg.image.picture import Picture, frames_of, header_of, shape_without_bands
from bmsseg.image.sampling import fuller_bands
from bmsseg.labels.blocks import FrameLabels, Nodes
from bmsseg.labels.grid import Block, BlockGrid, one_block, survey_grid
from bmsseg.labels.seams import BlockClusters

Made = TypeVar("Made")
Work = Callable[[Block, Any, Any], Made]
Extent = Literal["core", "window"]  # boxes of a `Block`


class LabelledBlock(NamedTuple):
    """What a pass gives that labels pixels. An executor may compress it, and drop the clusters."""

    summary: Any  # what the whole frame needs to know of the block
    nodes: Nodes
    clusters: BlockClusters | None = None


class Progress:
    """Reports the cost of the finished work as so many of `steps`."""

    def __init__(
        self, report: ProgressCallback | None = None, steps: int = 0, cost: int = 0
    ) -> None:
        self._report, self._steps, self._cost = report, steps, cost
        self._spent = self._done = 0

    def report(self, done: int, total: int | None) -> None:
        if self._report:
            self._report(done, total)

    def advance(self, cost: int) -> None:
        """It stops at the total, since the labels decide how many passes some steps take."""
        if self._cost:
            self._spent += cost
            if (done := min(self._spent, self._cost) * self._steps // self._cost) > self._done:
                self._done = done
                self.report(done, self._steps)

    def each(self, results: Iterable[Made], cost: int = 1) -> list[Made]:
        """Collect the results, and advance with each."""
        made = []
        for result in results:
            made.append(result)
            self.advance(cost)
        return made


class Executor(ABC):
    """It holds an image, which is one frame or a series of them. `index` picks a frame."""

    header: Picture  # with the scale that the user gave, once the options are resolved
    layout: Layout
    n_frames: int
    n_bands: int  # all of them, also those that are not segmented by
    in_memory: bool
    progress: Progress

    @property
    def dtype(self) -> np.dtype:
        return self.header.pixels.dtype.newbyteorder("=")

    @abstractmethod
    def map_frames(self, run: Callable[[int], Made], grid: BlockGrid, cost: int) -> list[Made]:
        """`run` makes passes over this grid, and their costs add up to `cost`."""

    @abstractmethod
    def map_blocks(
        self,
        work: Work[Made],
        index: int,
        grid: BlockGrid,
        labels: FrameLabels | None = None,
        *,
        cost: int = 1,
    ) -> list[Made]:
        """The result for each block. The pixels and the labels cover the block's window."""

    @abstractmethod
    def map_windows(
        self, work: Callable[[Frame], Made], windows: Sequence[tuple[int, Box]]
    ) -> list[Made]:
        """The result for each of a few parts, given by their frames and their boxes."""

    @abstractmethod
    def tiles(self, grid: BlockGrid) -> Sequence[Block]:
        """The largest parts of a frame that may be held at once. Each is made of whole blocks."""

    @abstractmethod
    def map_tiles(
        self, work: Work[Made], index: int, labels: FrameLabels, pixels: Extent | None
    ) -> Iterator[Made]:
        """The result for each tile, from these of its pixels.

        The labels reach as far as the pixels, and with the core's one layer further.
        """

    def threads_within(self, n_tasks: int) -> int:
        """How many threads each of so many blocks or tiles may use for itself."""
        return 1

    def whole(self, index: int) -> Frame:
        raise ValueError("this needs the whole frame in memory, and is not offered in tiles")

    def survey(self, measure: Callable[[Frame], Made], index: int | None = None) -> list[Made]:
        """Apply a function to fixed parts of one frame, or of all."""
        grid, work = survey_grid(self.layout.shape), partial(_measured, measure)
        frames = range(self.n_frames) if index is None else [index]
        return [part for at in frames for part in self.map_blocks(work, at, grid, cost=0)]


def _measured(measure: Callable[[Frame], Made], _: Block, window: Frame, __: None) -> Made:
    return measure(window)


class ThreadExecutor(Executor):
    in_memory = True

    def __init__(
        self,
        frames: Sequence[Frame],
        header: Picture,
        workers: int | None = None,
        report: ProgressCallback | None = None,
    ) -> None:
        self._frames, self.workers, self._report = frames, workers, report
        self.header, self.layout, self.n_frames = header, frames[0].layout, len(frames)
        self.n_bands, self.progress = frames[0].pixels.shape[-1], Progress()

    @classmethod
    def of(
        cls, picture: Picture, options: Options, maps: PixelMaps, needs_all_bands: bool = True
    ) -> "ThreadExecutor":
        keep_freed_memory()
        given = [(picture, maps)]
        if picture.time_axis is not None:
            check_series_options(options)
            shape = shape_without_bands(picture)
            given = [
                (
                    frame,
                    PixelMaps(*(m[at] if m is not None and m.shape == shape else m for m in maps)),
                )
                for at, frame in enumerate(frames_of(picture))
            ]
        layout = layout_of(given[0][0], options, given[0][1].mask)
        layout = replace(layout, needs_all_bands=needs_all_bands)
        frames = [as_frame(frame, layout, own) for frame, own in given]
        executor = cls(frames, header_of(picture), options.workers, options.progress)
        free = options.bands is None and frames[0].gaps is not None
        if free and (bands := fuller_bands(layout, executor.dtype, executor.map_windows)):
            return cls.of(picture, replace(options, bands=bands), maps, needs_all_bands)
        return executor

    def map_frames(self, run: Callable[[int], Made], grid: BlockGrid, cost: int) -> list[Made]:
        """Progress counts the frames of a series, or else the blocks."""
        workers, frames = self.workers, Progress(self._report, self.n_frames, self.n_frames)
        if self.n_frames == 1:
            self.progress, frames = (
                Progress(self._report, grid.n_blocks, cost * grid.n_blocks),
                Progress(),
            )
        # Many frames are quicker side by side, on one thread each.
        side_by_side = self.n_frames > 1 and self.n_frames >= grid.n_blocks
        self.workers = 1 if side_by_side else workers
        made = frames.each(in_threads(run, range(self.n_frames), workers if side_by_side else 1))
        # A result keeps its executor, whose later passes are no part of this progress.
        self.workers, self._report, self.progress = workers, None, Progress()
        return made

    def map_blocks(
        self,
        work: Work[Made],
        index: int,
        grid: BlockGrid,
        labels: FrameLabels | None = None,
        *,
        cost: int = 1,
    ) -> list[Made]:
        def on_block(block: Block) -> Made:
            return work(block, self._frames[index].window(block.window), labels)

        return self.progress.each(in_threads(on_block, grid.blocks(), self.workers), cost)

    def map_windows(
        self, work: Callable[[Frame], Made], windows: Sequence[tuple[int, Box]]
    ) -> list[Made]:
        parts = [self._frames[index].window(box) for index, box in windows]
        return list(in_threads(work, parts, self.workers))

    def tiles(self, grid: BlockGrid) -> list[Block]:
        return one_block(self.layout.shape).blocks()

    def map_tiles(
        self, work: Work[Made], index: int, labels: FrameLabels, pixels: Extent | None
    ) -> Iterator[Made]:
        return (work(tile, self._frames[index], labels) for tile in self.tiles(labels.grid))

    def threads_within(self, n_tasks: int) -> int:
        return (self.workers or available_cores()) if n_tasks == 1 else 1

    def whole(self, index: int) -> Frame:
        return self._frames[index]

    def survey(self, measure: Callable[[Frame], Made], index: int | None = None) -> list[Made]:
        """The parts of all frames share the threads."""
        frames = range(self.n_frames) if index is None else [index]
        blocks = survey_grid(self.layout.shape).blocks()
        return self.map_windows(measure, [(at, block.core) for at in frames for block in blocks])
