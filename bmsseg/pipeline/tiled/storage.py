"""Hand out the labels of a large raster, which stay compressed, as a Dask array."""

from functools import partial
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import dask
import numpy as np
from dask.utils import parse_bytes

from bmsseg.base.geometry import Box, cells_under, shape_of
from bmsseg.labels.blocks import FrameLabels
from bmsseg.pipeline.result import Result
from bmsseg.pipeline.tiled.executor import blocks_per_tile
from bmsseg.pipeline.tiled.scheduler import LARGE_GRAPH, Scheduler

if TYPE_CHECKING:
    from dask.array import Array


def as_dask_array(result: Result, scheduler: Scheduler) -> "Array":
    """In regular chunks, as Zarr wants them. It never reads the image again."""
    from dask.array import stack

    frames = [
        _frame_array(frame.labels.relabelled(numbers), result.layout.ndim, scheduler)
        for frame, numbers in zip(result.frames, result.numbers, strict=True)
    ]
    return frames[0] if result.header.time_axis is None else stack(frames)


def _frame_array(labels: FrameLabels, ndim: int, scheduler: Scheduler) -> "Array":
    from dask.array import Array

    cuts = [
        (*range(0, along[-1], along[count]), along[-1])
        for along, count in zip(labels.grid.cuts, blocks_per_tile(labels.grid), strict=True)
    ]
    token = uuid4().hex
    name, packed, painted = f"labels-{token}", dict[Any, Any](), {}
    for place, box in cells_under(labels.grid.box, cuts):
        key = (f"packed-{token}", *place)
        packed[key] = (partial(FrameLabels, *labels.under(box)),)
        painted[name, *place[-ndim:]] = (partial(_chunk, box, ndim), key)
    parts: Any = labels.blocks.values()
    size = sum(len(part.nodes.data) + part.table.nbytes for part in parts)
    if scheduler.client and 2 * size > parse_bytes(dask.config.get(LARGE_GRAPH)):
        # Sent once, and not with each computation on the labels.
        packed = dict(zip(packed, scheduler.submit(packed, list(packed)), strict=True))
    chunks = tuple(tuple(np.diff(along).tolist()) for along in cuts[-ndim:])
    return Array(packed | painted, name, chunks, meta=np.empty((0,) * ndim, np.int32))


def _chunk(box: Box, ndim: int, labels: FrameLabels) -> np.ndarray:
    return labels.array(box).reshape(shape_of(box)[-ndim:])
