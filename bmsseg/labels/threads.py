"""The executor for an image in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from bmsseg.base.geometry import Box
from bmsseg.base.machine import available_cores, in_threads, keep_freed_memory
from bmsseg.base.options import Options, ProgressCallback
from bmsseg.image.arrays import check_series_options
from bmsseg.image.frame import Frame, PixelMaps, as_frame, layout_of
from bmsseg.image.gaps import fuller_bands
from bmsseg.image.picture import Picture, frames_of, header_of, shape_without_bands
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import Executor, Extent, Made, Progress, Work
from bmsseg.labels.grid import Block, BlockGrid, one_block, survey_grid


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
