"""How each output that is no raster is written."""

from functools import cached_property
from pathlib import Path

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

        write_polygons(path, self._regions.labels(), self._columns, source=self._regions.header)

    def preview(self, path: Path) -> None:
        """Of the first frame's middle plane, thinned out if it is large."""
        from bmsseg.io.writers.png import write_png
        from bmsseg.render.preview import preview

        regions = self._regions
        step = -(-max(regions.shape[-2:]) // _PREVIEW_SIDE)
        labels = regions.thinned_labels(0, regions.plan.layout.shape[0] // 2, step)
        palette = regions.palette(0)[:, list(regions.plan.layout.bands)]
        if regions.header.geotags and palette.shape[1] == 4:  # colour, and infrared
            palette = palette[:, :3]
        write_png(path, preview(labels, palette), labels > 0)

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
