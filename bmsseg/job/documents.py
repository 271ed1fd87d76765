"""How each output that is no raster is written."""

from functools import cached_property
from pathlib import Path

import numpy as np

from bmsseg.io.arranging import VoxelSpace
from bmsseg.io.writers.csv import write_csv
from bmsseg.pipeline.regions import Regions
from bmsseg.render.table import Table

_PREVIEW_SIDE = 4096


class Documents:
    """A method for each `Document` of `outputs`."""

    def __init__(self, regions: Regions, space: VoxelSpace | None) -> None:
        self._regions, self._space = regions, space

    @cached_property
    def _columns(self) -> Table:
        return self._regions.table()

    def table(self, path: Path) -> None:
        write_csv(path, self._columns)

    def polygons(self, path: Path) -> None:
        from bmsseg.io.writers.polygons import write_polygons

        regions = self._regions
        in_pieces = regions.names is not None
        write_polygons(
            path, regions.features(path.parent), self._columns, regions.header, in_pieces=in_pieces
        )

    def geojson(self, path: Path) -> None:
        from bmsseg.io.writers.geojson import write_geojson

        write_geojson(
            path, self._regions.features(path.parent), self._columns, self._regions.header
        )

    def rois(self, path: Path) -> None:
        from bmsseg.io.writers.rois import write_rois

        write_rois(path, self._regions.features(path.parent), self._columns)

    def svg(self, path: Path) -> None:
        from bmsseg.io.writers.svg import write_svg
        from bmsseg.render.preview import screen_colours

        regions, labels = self._regions, self._columns["label"]
        colours = screen_colours(self._shown_palette(), regions.palette(0))
        write_svg(path, regions.features(path.parent), labels, colours[1:], regions.shape)

    def preview(self, path: Path) -> None:
        """Of the first frame's middle plane, thinned out if it is large."""
        from bmsseg.io.writers.png import write_png
        from bmsseg.render.preview import preview

        regions = self._regions
        step = -(-max(regions.shape[-2:]) // _PREVIEW_SIDE)
        labels = regions.thinned_labels(0, regions.plan.layout.shape[0] // 2, step)
        write_png(path, preview(labels, self._shown_palette()), labels > 0)

    def labels_nifti(self, path: Path) -> None:
        from bmsseg.io.writers.nifti import write_nifti

        assert self._space
        write_nifti(path, self._regions.labels(), self._space, self._regions.header)

    def trace(self, path: Path) -> None:
        assert self._regions.convergence.trace
        write_csv(path, self._regions.convergence.trace.table())

    def trace_plot(self, path: Path) -> None:
        from bmsseg.render.trace_plot import plot_trace

        assert self._regions.convergence.trace
        plot_trace(self._regions.convergence.trace, path)

    def _shown_palette(self) -> np.ndarray:
        palette = self._regions.palette(0)[:, list(self._regions.plan.layout.bands)]
        with_infrared = self._regions.header.geotags and palette.shape[1] == 4
        return palette[:, :3] if with_infrared else palette
