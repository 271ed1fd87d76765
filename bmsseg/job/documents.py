"""How each output that is no raster is written."""

from functools import cached_property
from pathlib import Path

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.io.writers.csv import write_csv
from bmsseg.job.finishing import Finishing
from bmsseg.measure.units import Table
from bmsseg.pipeline.result import Result

_PREVIEW_SIDE = 4096
_MANY_ANNOTATIONS = 2000


class Documents:
    """A method for each `Document` of `outputs`."""

    def __init__(self, result: Result, finishing: Finishing) -> None:
        """Of a result of cells, most documents show only the nuclei."""
        self._whole, self._finishing = result, finishing
        self._result = result.before_growth

    @cached_property
    def _columns(self) -> Table:
        return self._whole.table(self._finishing.measures or ())

    def table(self, path: Path) -> None:
        write_csv(path, self._columns)

    def tracks(self, path: Path) -> None:
        from bmsseg.pipeline.tracking import table_of_tracks

        write_csv(path, table_of_tracks(self._result))

    def sheet(self, path: Path) -> None:
        from bmsseg.io.writers.png import write_png
        from bmsseg.pipeline.sheet import sheet_of

        write_png(path, sheet_of(self._whole))

    def polygons(self, path: Path) -> None:
        from bmsseg.io.writers.polygons import write_polygons

        result = self._result
        outlines = result.whole_outlines(path.parent, smooth=self._finishing.smooth_outlines)
        write_polygons(path, outlines, self._columns, result.header, in_pieces=not result.connected)

    def geojson(self, path: Path) -> None:
        from bmsseg.io.writers.geojson import write_geojson

        result, detections = self._result, self._finishing.detections
        many = result.has_background and result.n_regions > _MANY_ANNOTATIONS
        if many and not (detections or result.header.geotags):
            warn(f"QuPath is slow with {result.n_regions:,} annotations: for it, add --detections")
        outlines = result.whole_outlines(path.parent, smooth=self._finishing.smooth_outlines)
        write_geojson(path, outlines, self._columns, result.header, detections=detections)

    def report(self, path: Path) -> None:
        from bmsseg.report.cards import THUMBNAIL_SIDE, write_card

        write_card(path, self._whole.thumbnail(THUMBNAIL_SIDE), self._columns, self._result.noun)

    def rois(self, path: Path) -> None:
        from bmsseg.io.writers.rois import write_rois

        result = self._result
        write_rois(
            path,
            result.whole_outlines(path.parent),
            self._columns,
            result.header.place,
            result.shape,
        )

    def svg(self, path: Path) -> None:
        from bmsseg.io.writers.svg import write_svg
        from bmsseg.pipeline.pictures import in_own_colours, is_pixel_art
        from bmsseg.render.preview import screen_colours
        from bmsseg.render.transparency import flattened, opacity_of
        from bmsseg.vector.edges import scene_of

        result = in_own_colours(self._result)
        colours = screen_colours(_shown_palette(result), result.palette())
        frame, labels = result.executor.whole(0), result.frames[0].labels.array()[0]
        # A shape is the part of a region that has one opacity.
        regions, opacities = np.arange(len(colours)), np.full(len(colours), 255)
        if frame.opacity is not None:
            opacity = flattened(opacity_of(frame)[0]) * (labels > 0)
            keys = (labels * np.int64(256) + (255 - opacity)) * (opacity > 0)
            shapes = np.union1d(0, keys)
            labels = shapes.searchsorted(keys).astype(np.int32)
            regions, opacities = shapes // 256, 255 - shapes % 256
        rgba = np.c_[colours[regions], opacities].astype(np.uint8)
        scene, numbers = scene_of(frame, labels), result.numbers[0][regions]
        write_svg(path, scene, numbers, rgba, stepped=is_pixel_art(self._result))

    def preview(self, path: Path) -> None:
        """Of the first frame's middle plane, thinned out if it is large."""
        from bmsseg.io.writers.png import write_png
        from bmsseg.render.preview import preview

        result = self._result
        step = -(-max(result.shape[-2:]) // _PREVIEW_SIDE)
        labels = result.frames[0].labels.thinned(result.layout.shape[0] // 2, step)
        write_png(path, preview(labels, _shown_palette(result)), labels > 0)

    def cutout(self, path: Path) -> None:
        from bmsseg.io.writers.png import write_png
        from bmsseg.pipeline.pictures import cutout

        write_png(path, cutout(self._result))

    def labels_nifti(self, path: Path) -> None:
        from bmsseg.io.writers.nifti import write_nifti

        write_nifti(path, self._result.labels(), self._result.header)

    def trace(self, path: Path) -> None:
        assert self._result.convergence.trace
        write_csv(path, self._result.convergence.trace.table())

    def trace_plot(self, path: Path) -> None:
        from bmsseg.render.trace_plot import plot_trace

        assert self._result.convergence.trace
        plot_trace(self._result.convergence.trace, path)


def _shown_palette(result: Result) -> np.ndarray:
    """Held within the value range, so that a cloud's many regions do not darken the land."""
    layout, (low, high, _) = result.layout, result.values
    palette = np.fmin(np.fmax(result.palette()[:, list(layout.bands)], low), high)
    return palette[:, list(layout.shown)] if layout.shown else palette
