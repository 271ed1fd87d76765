"""A scene that is never whole: its layout, and jobs that work on a window of it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bmsseg.boxes import Box
from bmsseg.features.scene import Layout, Scene, arrange, as_scene
from bmsseg.io.raster import stand_in
from bmsseg.options import Options
from bmsseg.picture import Picture
from bmsseg.tiled.running import Job
from bmsseg.tiled.sources import Source
from bmsseg.validation import check_shape


class LazyScene:
    def __init__(self, image: Source, mask: Source | None, options: Options) -> None:
        self.header, self._image, self._mask = image.header, image, mask
        self.dtype = image.header.pixels.dtype.newbyteorder("=")
        self.graph = (image.graph or {}) | ((mask and mask.graph) or {})
        whole = self._arranged(options)
        self.layout, self.n_bands = whole.layout, whole.pixels.shape[-1]
        if mask:
            check_shape("mask", mask.header.pixels, [self.layout.shape[-self.layout.ndim :]])
        self._alpha = self._has_alpha(options)
        grain = list(image.grain)
        if self.layout.channel_axis is not None:
            del grain[self.layout.channel_axis]
        self.grain = (1, *np.maximum(grain, mask.grain if mask else 1).tolist())[-3:]

    def job(self, work: Callable[[Scene], Any], box: Box) -> Job:
        """Call `work`, which has to pickle, with the window that `box` covers."""
        spatial = box[-self.layout.ndim :]
        index, axis = list(spatial), self.layout.channel_axis
        if axis is not None:
            index.insert(axis % (len(index) + 1), slice(0, self.n_bands))
        parts = [
            self._image.fetch(tuple(index)),
            *([self._mask.fetch(spatial)] if self._mask else []),
        ]
        task = (partial(_on_window, work, self.layout, self._alpha), *(part.task for part in parts))
        return Job(task, {key: need for part in parts for key, need in part.needs.items()})

    def _arranged(self, options: Options) -> Scene:
        if not self.header.bare:  # its file says all, and no value has to be looked at
            blank = stand_in(self.header.pixels.shape, np.dtype(np.uint8))
            return arrange(replace(self.header, pixels=blank), replace(options, mask=None))
        from dask.array.ma import getmaskarray

        pixels: Any = self._image.lazy()
        hidden = getmaskarray(pixels) if np.ma.isMaskedArray(pixels._meta) else None
        options = replace(options, mask=self._mask.lazy() if self._mask else None)
        return arrange(replace(self.header, pixels=pixels), options, hidden)

    def _has_alpha(self, options: Options) -> bool:
        """Whether the last band was taken for alpha, which no single window can tell."""
        if self.n_bands - 1 in self.layout.bands or self.n_bands not in (2, 4):
            return False
        if options.bands is None:
            return True
        return len(self._arranged(replace(options, bands=None)).layout.bands) < self.n_bands


def _on_window(
    work: Callable[[Scene], Any],
    layout: Layout,
    alpha: bool,
    image: Picture,
    mask: Picture | None = None,
) -> Any:
    picture = Picture(pixels=image.pixels, mask=image.mask, channel_axis=layout.channel_axis)
    bands = [band + 1 for band in layout.bands]
    scene = as_scene(picture, Options(bands=bands, mask=mask.pixels if mask else None))
    used = scene.mask
    if alpha:
        used = (scene.pixels[..., -1] > 0) & (True if used is None else used)
    return work(Scene(layout, scene.pixels, used))
