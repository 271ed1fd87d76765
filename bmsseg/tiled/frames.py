"""Frames that are never whole: their layout, and tasks that work on a window of one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import frames_of
from bmsseg.base.validation import check_shape
from bmsseg.inputs.frame import Frame, Layout, as_frame, layout_of, may_have_alpha
from bmsseg.inputs.pictures import check_series_options
from bmsseg.options import Options
from bmsseg.tiled.fetching import Fetcher
from bmsseg.tiled.scheduler import Task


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
        grain = list(image.grain[self._timed :])
        if axis is not None:
            del grain[axis]
        if mask:
            shapes = [shape, *[(self.n_frames, *shape)] * self._timed]
            check_shape("mask", mask.header.pixels, shapes)
            grain = np.maximum(grain, mask.grain[-len(shape) :]).tolist()
        self.grain = (1, *grain)[-3:]

    def task(self, work: Callable[[Frame], Any], index: int, box: Box) -> Task:
        """Call `work`, which has to pickle, with the window that `box` covers."""
        spatial, moment = box[-self.layout.ndim :], slice(index, index + 1)
        stored, axis = list(spatial), self.layout.channel_axis
        if axis is not None:
            stored.insert(axis % (len(stored) + 1), slice(0, self.n_bands))
        parts = [self._image.fetch((*[moment] * self._timed, *stored))]
        if self._mask:
            moves = self._mask.header.pixels.ndim > len(spatial)
            parts.append(self._mask.fetch((*[moment] * moves, *spatial)))
        call = (partial(_on_window, work, self.layout, self._timed), *(part.call for part in parts))
        return Task(call, {key: need for part in parts for key, need in part.needs.items()})

    def _layout(self, frame: Picture, options: Options) -> Layout:
        """Whether the last band is alpha no single window can tell, so that takes a pass."""
        options = replace(options, mask=None)
        if any(may_have_alpha(frame, length, options) for length in frame.pixels.shape):
            pixels: Any = self._image.lazy()
            frame = replace(frame, pixels=pixels)
            options = replace(options, mask=self._mask.lazy() if self._mask else None)
        return layout_of(frame, options)


def _on_window(
    work: Callable[[Frame], Any],
    layout: Layout,
    timed: bool,
    image: Picture,
    mask: Picture | None = None,
) -> Any:
    (frame,) = frames_of(replace(image, time_axis=0 if timed else None))
    used = mask and mask.pixels.reshape(mask.pixels.shape[-layout.ndim :])
    return work(as_frame(frame, Options(mask=used), layout))
