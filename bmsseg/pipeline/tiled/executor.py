"""The executor for an image that is read by windows. A Dask task works on one tile of blocks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
from imagecodecs import zstd_decode, zstd_encode

from bmsseg.base.geometry import Box, within
from bmsseg.base.machine import keep_freed_memory
from bmsseg.base.options import Options
from bmsseg.base.validation import check_shape
from bmsseg.compiled.indexing import Lookup, look_up
from bmsseg.image.arrays import check_series_options
from bmsseg.image.frame import Frame, Layout, PixelMaps, as_frame, layout_of, may_have_alpha
from bmsseg.image.picture import Picture, frames_of
from bmsseg.image.sampling import fuller_bands
from bmsseg.io.read_options import MAX_PIXELS
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import Executor, Extent, LabelledBlock, Made, Progress, Work
from bmsseg.labels.grid import Block, BlockGrid
from bmsseg.pipeline.tiled.fetching import Fetcher, mask_fetcher
from bmsseg.pipeline.tiled.scheduler import Scheduler, Task

# About a second of work: scheduling then costs little, and so does reading the halo.
_USUAL_PIXELS = 2**22
_MOST_BYTES = 2**27  # of a tile's pixels, unless one block has more
_TILES_PER_THREAD = 16  # so that all threads end at about the same time


class PackedNodes(NamedTuple):
    """A block's nodes, compressed."""

    data: bytes
    shape: tuple[int, ...]
    highest: int

    @classmethod
    def of(cls, nodes: Any) -> "PackedNodes":
        raster = look_up(*nodes)
        return cls(bytes(zstd_encode(raster.tobytes(), 1)), raster.shape, int(nodes.table.max()))

    def crop(self, box: Box) -> Lookup:
        raster = np.frombuffer(zstd_decode(self.data), np.uint32).reshape(self.shape)
        return Lookup(np.arange(self.highest + 1, dtype=np.uint32), raster[box].copy())


class DaskExecutor(Executor):
    in_memory = False

    def __init__(
        self,
        image: Fetcher,
        options: Options,
        mask: object,
        max_pixels: int | None = MAX_PIXELS,
        later_passes: int = 0,
    ) -> None:
        """`later_passes` is how often the labels will be gone over, for the progress."""
        axis = options.channel_axis
        masks = None if mask is None else mask_fetcher(mask, image.header, axis, max_pixels)
        self._frames = frames = LazyFrames(image, masks, options)
        self.header, self.layout, self.n_frames = image.header, frames.layout, frames.n_frames
        self.n_bands = frames.n_bands
        self.scheduler, self.progress = Scheduler(options.workers, frames.graph), Progress()
        self._report, self._later_passes = options.progress, options.wants_cut + later_passes
        self._tiles: dict[BlockGrid, list[Block]] = {}  # a cluster's size may change meanwhile
        if options.bands is None and (
            bands := fuller_bands(self.layout, self.dtype, self.map_windows)
        ):
            self._frames = LazyFrames(image, masks, replace(options, bands=bands))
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
            self._tiles[grid] = tile_grid(grid, self._frames.chunks, pixel_bytes, threads).blocks()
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


class LazyFrames:
    def __init__(self, image: Fetcher, mask: Fetcher | None, options: Options) -> None:
        self._image, self._mask = image, mask
        self.graph = (image.graph or {}) | ((mask and mask.graph) or {})
        self._timed = image.header.time_axis is not None
        if self._timed:
            check_series_options(options)
        frames = frames_of(image.header)
        self.n_frames, self.layout = len(frames), self._layout(frames[0], options)
        axis, shape = self.layout.channel_axis, self.layout.shape[-self.layout.ndim :]
        self.n_bands = 1 if axis is None else frames[0].pixels.shape[axis]
        chunks = list(image.chunks[self._timed :])
        if axis is not None:
            del chunks[axis]
        if mask:
            shapes = [shape, (self.n_frames, *shape)] if self._timed else [shape]
            check_shape("mask", mask.header.pixels, shapes)
            chunks = np.maximum(chunks, mask.chunks[-len(shape) :]).tolist()
        self.chunks = (1, *chunks)[-3:]

    def task(self, work: Callable[[Frame], Any], index: int, box: Box) -> Task:
        """Call `work`, which has to pickle, with the window that `box` covers."""
        spatial, moment = box[-self.layout.ndim :], slice(index, index + 1)
        stored, axis = list(spatial), self.layout.channel_axis
        if axis is not None:
            stored.insert(axis % (len(stored) + 1), slice(0, self.n_bands))
        parts = [self._image.fetch((moment, *stored) if self._timed else tuple(stored))]
        if self._mask:
            moves = self._mask.header.pixels.ndim > len(spatial)
            parts.append(self._mask.fetch((moment, *spatial) if moves else spatial))
        call = (partial(_on_window, work, self.layout, self._timed), *(part.call for part in parts))
        return Task(call, {key: need for part in parts for key, need in part.needs.items()})

    def _layout(self, frame: Picture, options: Options) -> Layout:
        """Whether the last band is alpha no single window can tell, so that takes a pass."""
        if not any(may_have_alpha(frame, length, options) for length in frame.pixels.shape):
            return layout_of(frame, options)
        pixels: Any = self._image.lazy()
        return layout_of(replace(frame, pixels=pixels), options, self._mask and self._mask.lazy())


def _on_window(
    work: Callable[[Frame], Any],
    layout: Layout,
    timed: bool,
    image: Picture,
    mask: Picture | None = None,
) -> Any:
    (frame,) = frames_of(replace(image, time_axis=0 if timed else None))
    used = None if mask is None else mask.pixels.reshape(mask.pixels.shape[-layout.ndim :])
    return work(as_frame(frame, layout, PixelMaps(used)))


def tile_grid(
    grid: BlockGrid, chunks: tuple[int, ...], pixel_bytes: int, threads: int
) -> BlockGrid:
    """Tiles span one of a file's strips or chunks if they can, so that few tasks decode it."""
    share = prod(cuts[-1] for cuts in grid.cuts) // (_TILES_PER_THREAD * threads)
    counts = blocks_per_tile(grid, chunks, share, _MOST_BYTES // pixel_bytes)
    cuts = tuple((*cuts[:-1:n], cuts[-1]) for cuts, n in zip(grid.cuts, counts, strict=True))
    return BlockGrid(cuts, grid.halo)


def blocks_per_tile(
    grid: BlockGrid,
    chunks: tuple[int, ...] = (1, 1, 1),
    share: int = _USUAL_PIXELS,
    most_pixels: int = _USUAL_PIXELS,
) -> list[int]:
    """Along each axis: grow to the chunks, then toward a cube of `share` pixels."""
    counts = [1, 1, 1]
    while True:
        sides = [cuts[count] for cuts, count in zip(grid.cuts, counts, strict=True)]
        axes = [axis for axis in (2, 1, 0) if counts[axis] + 1 < len(grid.cuts[axis])]
        short = [axis for axis in axes if sides[axis] < chunks[axis]]
        if not axes:
            return counts
        axis = min(short or axes, key=sides.__getitem__)
        grown = prod(sides) // sides[axis] * grid.cuts[axis][counts[axis] + 1]
        if grown > (most_pixels if short else min(share, _USUAL_PIXELS, most_pixels)):
            return counts
        counts[axis] += 1
