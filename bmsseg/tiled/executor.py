"""The executor for an image that is read by windows. A Dask task works on one tile of blocks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bmsseg.base.boxes import Box, within
from bmsseg.base.machine import keep_freed_memory
from bmsseg.blocks.executor import Executor, Extent, LabelledBlock, Made, Progress, Work
from bmsseg.blocks.grid import Block, BlockGrid
from bmsseg.blocks.labels import FrameLabels
from bmsseg.inputs.frame import Frame
from bmsseg.inputs.gaps import fuller_bands
from bmsseg.io.limits import MAX_PIXELS
from bmsseg.options import Options
from bmsseg.tiled.fetching import Fetcher, mask_fetcher
from bmsseg.tiled.frames import LazyFrames
from bmsseg.tiled.scheduler import Scheduler, Task
from bmsseg.tiled.storage import PackedNodes
from bmsseg.tiled.tiles import tile_grid


class DaskExecutor(Executor):
    in_memory = False

    def __init__(
        self,
        image: Fetcher,
        options: Options,
        max_pixels: int | None = MAX_PIXELS,
        later_passes: int = 0,
    ) -> None:
        """`later_passes` is how often the labels will be gone over, for the progress."""
        mask = None if options.mask is None else mask_fetcher(options, image.header, max_pixels)
        self._frames = frames = LazyFrames(image, mask, options)
        self.header, self.layout, self.n_frames = image.header, frames.layout, frames.n_frames
        self.n_bands = frames.n_bands
        self.scheduler, self.progress = Scheduler(options.workers, frames.graph), Progress()
        self._report, self._later_passes = options.progress, options.wants_cut + later_passes
        self._tiles: dict[BlockGrid, list[Block]] = {}  # a cluster's size may change meanwhile
        if options.bands is None and (
            bands := fuller_bands(self.layout, self.dtype, self.map_windows)
        ):
            self._frames = LazyFrames(image, mask, replace(options, bands=bands))
            self.layout = self._frames.layout

    def map_frames(self, run: Callable[[int], Made], grid: BlockGrid, cost: int) -> list[Made]:
        total = self.n_frames * len(self.tiles(grid)) * (cost + self._later_passes)
        self.progress = Progress(self._report, total, total)
        return [run(index) for index in range(self.n_frames)]

    def map_blocks(
        self,
        work: Work[Made],
        index: int,
        grid: BlockGrid,
        labels: FrameLabels | None = None,
        *,
        cost: int = 1,
    ) -> list[Made]:
        blocks, made = grid.blocks(), dict[int, Made]()

        def task(tile: Block) -> Task:
            own = [blocks[number] for number in grid.blocks_under(tile.core)]
            on_tile = partial(_on_blocks, work, own, tile, labels and labels.under(tile.window))
            return self._frames.task(on_tile, index, tile.window)

        for results in self._run(work, map(task, self.tiles(grid)), cost):
            made |= results
        return [made[block.number] for block in blocks]

    def map_windows(
        self, work: Callable[[Frame], Made], windows: Sequence[tuple[int, Box]]
    ) -> list[Made]:
        return list(self._run(work, (self._frames.task(work, *window) for window in windows), 0))

    def tiles(self, grid: BlockGrid) -> list[Block]:
        if grid not in self._tiles:
            pixel_bytes, threads = self.n_bands * self.dtype.itemsize, self.scheduler.threads()
            self._tiles[grid] = tile_grid(grid, self._frames.grain, pixel_bytes, threads).blocks()
        return self._tiles[grid]

    def map_tiles(
        self, work: Work[Made], index: int, labels: FrameLabels, pixels: Extent | None
    ) -> Iterator[Made]:
        def task(tile: Block) -> Task:
            if pixels is None:
                return Task(
                    (partial(_on_tile, work, tile, labels.under(tile.core), tile.core, None),), {}
                )
            reach = tile.window if pixels == "window" else tile.onward
            return self._frames.task(
                partial(_on_tile, work, tile, labels.under(reach), reach),
                index,
                getattr(tile, pixels),
            )

        return self._run(work, map(task, self.tiles(labels.grid)), 1)

    def _run(self, work: Callable[..., Any], tasks: Iterable[Task], cost: int) -> Iterator[Any]:
        name = getattr(work, "func", work).__name__.strip("_")  # for Dask's dashboard
        for result in self.scheduler.results(name, tasks):
            self.progress.advance(cost)
            yield result


def _on_blocks(
    work: Work[Any], blocks: list[Block], tile: Block, labels: FrameLabels | None, window: Frame
) -> dict[int, Any]:
    keep_freed_memory()
    labels, results = labels and labels.crop(tile.window), {}
    for block in blocks:
        made = work(block, window.window(within(block.window, tile.window)), labels)
        if isinstance(made, LabelledBlock):
            made = LabelledBlock(made.summary, PackedNodes.of(made.nodes))
        results[block.number] = made
    return results


def _on_tile(
    work: Work[Made], tile: Block, labels: FrameLabels, reach: Box, window: Frame | None
) -> Made:
    return work(tile, window, labels.crop(reach))
