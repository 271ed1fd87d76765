"""Run single stages on made-up data, only to compile them. None needs the stages before it."""

import gc

import numpy as np

from bmsseg.base.options import Options
from bmsseg.base.processes import end_with_parent
from bmsseg.colour.plan import make_plan
from bmsseg.colour.regions.cleaning import clean
from bmsseg.colour.regions.diagonals import thicken_diagonals
from bmsseg.colour.regions.merging import fuse_alike
from bmsseg.image.picture import Picture
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.graph import Graph, palette_of
from bmsseg.meanshift.grid import lay_grid
from bmsseg.meanshift.iterate import Watch, blur, fast_schedule
from bmsseg.meanshift.kernels import KERNELS
from bmsseg.meanshift.step import Cloud
from bmsseg.measure.totals import measure_frame
from bmsseg.pipeline.resolving import Resolved, resolve

_SIDE, _RADIUS = 16, 8.0


def precompile(stages: list[str], n_bands: int, ndim: int) -> None:
    """The whole life of a helper process."""
    end_with_parent()
    gc.disable()
    for stage in stages:
        getattr(_Stages(n_bands, ndim), stage)()


class _Stages:
    """Its image has a soft edge: three regions, of which the middle one is a rim."""

    def __init__(self, n_bands: int, ndim: int) -> None:
        self.n_bands, self.ndim = n_bands, ndim
        shape = (1, *[_SIDE] * ndim)[-3:]
        ramp = (np.arange(_SIDE) - (_SIDE // 2 - 2)).clip(0, 3)
        self.labels = np.broadcast_to(1 + (ramp > 0) + (ramp > 2), shape).astype(np.uint32, "C")
        self.colours = np.broadcast_to(ramp, (n_bands, *shape)).astype(np.float32, "C")
        self.palette = palette_of(np.outer([0, 0, 1.5, 3], np.ones(n_bands)))

    def clustering(self) -> None:
        points = np.linspace(np.zeros(self.ndim + self.n_bands), 2, _SIDE, dtype=np.float32)
        grid = lay_grid(points[0], points[-1], range(self.ndim), 1.0)
        schedule = fast_schedule(KERNELS[Options.kernel], 1)
        blur(Cloud(points, np.ones(_SIDE, np.float32)), grid, schedule, Watch())

    def merging(self) -> None:
        edges = np.array([[1, 2], [2, 3]], np.uint32)
        fuse_alike(Graph(np.ones(4, np.int64), self.palette.take(np.zeros(4, int)), edges), 1, None)

    def diagonals(self) -> None:
        thicken_diagonals(self.labels, self.palette)

    def cleaning(self) -> None:
        self.labels[..., 0, 0] = 3  # a pixel for the refinement to move
        fringed = (self.ndim, self.n_bands) == (2, 3)
        clean(self.labels, self.palette, self.colours, (_RADIUS,) * self.ndim, fringed)

    def learned_tree(self) -> None:
        self._tree(Options(criterion="learned"))

    def contrast_tree(self) -> None:
        self._tree(Options(criterion="contrast"))

    def measuring(self) -> None:
        measure_frame(self._resolved(Options()).executor, 0, self._frame_labels(), for_table=True)

    def _tree(self, options: Options) -> None:
        from bmsseg.colour.tree.building import build_hierarchy

        executor, parameters, _ = self._resolved(options)
        build_hierarchy(make_plan(parameters, executor), executor, 0, self._frame_labels(), None)

    def _resolved(self, options: Options) -> Resolved:
        pixels = np.moveaxis(self.colours, 0, -1).astype(np.uint8, "C")
        picture = Picture(pixels=pixels if self.ndim == 3 else pixels[0], channel_axis=-1)
        return resolve(picture, options)

    def _frame_labels(self) -> FrameLabels:
        return FrameLabels.of_array(self.labels.astype(np.int32), 3)
