"""The executor for an image in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from bmsseg.base.boxes import Box
from bmsseg.base.machine import available_cores, keep_freed_memory
from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import header_of
from bmsseg.base.threads import in_threads
from bmsseg.blocks.executor import Executor, Extent, Made, Progress, Work
from bmsseg.blocks.grid import Block, BlockGrid, one_block, survey_grid
from bmsseg.blocks.labels import FrameLabels
from bmsseg.inputs.frame import Frame, as_frame, layout_of
from bmsseg.inputs.gaps import fuller_bands
from bmsseg.inputs.pictures import frames_with_options
from bmsseg.options import PIXEL_MAPS, Options, Report


def with_layers_placed(options: Options, picture: Picture) -> Options:
    if all(getattr(options, name) is None for name in PIXEL_MAPS):
        return options
    from bmsseg.inputs.laying import with_layers_laid
    from bmsseg.io.layers import with_mask_read

    return with_layers_laid(with_mask_read(options), picture)


class ThreadExecutor(Executor):
    in_memory = True

    def __init__(
        self,
        frames: Sequence[Frame],
        header: Picture,
        workers: int | None = None,
        report: Report | None = None,
    ) -> None:
        self._frames, self._workers, self._report = frames, workers, report
        self.header, self.layout, self.n_frames = header, frames[0].layout, len(frames)
        self.n_bands, self.progress = frames[0].pixels.shape[-1], Progress()

    @classmethod
    def of(
        cls, picture: Picture, options: Options, needs_all_bands: bool = True
    ) -> "ThreadExecutor":
        keep_freed_memory()
        options = with_layers_placed(options, picture)
        given = list(frames_with_options(picture, options))
        layout = replace(layout_of(*given[0]), needs_all_bands=needs_all_bands)
        frames = [as_frame(*frame, layout) for frame in given]
        executor = cls(frames, header_of(picture), options.workers, options.progress)
        free = options.bands is None and frames[0].gaps is not None
        if free and (bands := fuller_bands(layout, executor.dtype, executor.map_windows)):
            return cls.of(picture, replace(options, bands=bands), needs_all_bands)
        return executor

    def map_frames(self, run: Callable[[int], Made], grid: BlockGrid, cost: int) -> list[Made]:
        """Progress counts the frames of a series, or else the blocks."""
        workers, frames = self._workers, Progress(self._report, self.n_frames, self.n_frames)
        if self.n_frames == 1:
            self.progress, frames = (
                Progress(self._report, grid.n_blocks, cost * grid.n_blocks),
                Progress(),
            )
        # Many frames are quicker side by side, on one thread each.
        side_by_side = self.n_frames > 1 and self.n_frames >= grid.n_blocks
        self._workers = 1 if side_by_side else workers
        made = frames.each(in_threads(run, range(self.n_frames), workers if side_by_side else 1))
        # A result keeps its executor, and must pickle without the caller's function.
        self._workers, self._report, self.progress = workers, None, Progress()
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

        return self.progress.each(in_threads(on_block, grid.blocks(), self._workers), cost)

    def map_windows(
        self, work: Callable[[Frame], Made], windows: Sequence[tuple[int, Box]]
    ) -> list[Made]:
        parts = [self._frames[index].window(box) for index, box in windows]
        return list(in_threads(work, parts, self._workers))

    def tiles(self, grid: BlockGrid) -> list[Block]:
        return one_block(self.layout.shape).blocks()

    def map_tiles(
        self, work: Work[Made], index: int, labels: FrameLabels, pixels: Extent | None
    ) -> Iterator[Made]:
        return (work(tile, self._frames[index], labels) for tile in self.tiles(labels.grid))

    def threads_within(self, n_tasks: int) -> int:
        return (self._workers or available_cores()) if n_tasks == 1 else 1

    def whole(self, index: int) -> Frame:
        return self._frames[index]

    def survey(self, measure: Callable[[Frame], Made], index: int | None = None) -> list[Made]:
        """The parts of all frames share the threads."""
        frames = range(self.n_frames) if index is None else [index]
        blocks = survey_grid(self.layout.shape).blocks()
        return self.map_windows(measure, [(at, block.core) for at in frames for block in blocks])
