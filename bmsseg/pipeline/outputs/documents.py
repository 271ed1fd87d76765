"""How each output that is no raster is written. `--help` imports this, so each imports its code."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from bmsseg.base.errors import spelled, warn

if TYPE_CHECKING:
    from bmsseg.measure.units import Table
    from bmsseg.pipeline.outputs.kinds import OutputOptions
    from bmsseg.pipeline.outputs.report import Card
    from bmsseg.pipeline.result import Result
    from bmsseg.vector.tracing import TracedRegions

_PREVIEW_SIDE = 4096
_MANY_ANNOTATIONS = 2000


@dataclass(eq=False)
class Content:
    """What the outputs of one result draw on."""

    whole: "Result"
    options: "OutputOptions"

    @property
    def objects(self) -> "Result":
        """Where cells grew, most outputs show their nuclei."""
        return self.whole.before_growth

    @cached_property
    def painted(self) -> "Result":
        from bmsseg.pipeline.pictures import poster

        return poster(self.objects, self.options.colors) if self.options.colors else self.objects

    @cached_property
    def table(self) -> "Table":
        return self.whole.table(self.options.measures or ())

    def card(self) -> "Card":
        from bmsseg.pipeline.outputs.report import THUMBNAIL_SIDE, card_of

        return card_of(self.whole.thumbnail(THUMBNAIL_SIDE), self.table, self.whole.noun)

    def outlines(self, beside: Path, *, smooth: bool = False) -> Iterator["TracedRegions"]:
        return self.objects.whole_outlines(beside.parent, smooth=smooth)


def table(path: Path, content: Content) -> None:
    from bmsseg.io.writers.csv import write_csv

    write_csv(path, content.table)


def tracks(path: Path, content: Content) -> None:
    from bmsseg.io.writers.csv import write_csv
    from bmsseg.pipeline.tracking import table_of_tracks

    write_csv(path, table_of_tracks(content.objects))


def polygons(path: Path, content: Content) -> None:
    from bmsseg.io.writers.polygons import write_polygons

    result = content.objects
    outlines = content.outlines(path, smooth=content.options.smooth_outlines)
    write_polygons(path, outlines, content.table, result.header, in_pieces=not result.connected)


def geojson(path: Path, content: Content) -> None:
    from bmsseg.io.writers.geojson import write_geojson

    result, options = content.objects, content.options
    many = result.has_background and result.n_regions > _MANY_ANNOTATIONS
    if many and not (options.detections or result.header.geotags):
        remedy = spelled("detections", True)
        warn(f"QuPath is slow with {result.n_regions:,} annotations: for it, add {remedy}")
    outlines = content.outlines(path, smooth=options.smooth_outlines)
    write_geojson(path, outlines, content.table, result.header, detections=options.detections)


def rois(path: Path, content: Content) -> None:
    from bmsseg.io.writers.rois import write_rois

    result = content.objects
    write_rois(path, content.outlines(path), content.table, result.header.place, result.shape)


def svg(path: Path, content: Content) -> None:
    from bmsseg.io.writers.svg import write_svg
    from bmsseg.pipeline.pictures import flat_shapes, is_pixel_art

    write_svg(path, *flat_shapes(content.painted), stepped=is_pixel_art(content.painted))


def preview(path: Path, content: Content) -> None:
    """Of the first frame's middle plane, thinned out if it is large."""
    from bmsseg.io.writers.png import write_png
    from bmsseg.pipeline.pictures import shown_palette
    from bmsseg.render.mean import preview

    result = content.painted
    step = -(-max(result.shape[-2:]) // _PREVIEW_SIDE)
    labels = result.frames[0].labels.thinned(result.layout.shape[0] // 2, step)
    write_png(path, preview(labels, shown_palette(result)), labels > 0)


def cutout(path: Path, content: Content) -> None:
    from bmsseg.io.writers.png import write_png
    from bmsseg.pipeline.pictures import cutout

    write_png(path, cutout(content.objects))


def card(path: Path, content: Content) -> None:
    from bmsseg.pipeline.outputs.report import write_card

    write_card(path, content.card())


def labels_nifti(path: Path, content: Content) -> None:
    from bmsseg.io.writers.nifti import write_nifti

    write_nifti(path, content.objects.labels(), content.objects.header)


def sheet(path: Path, content: Content) -> None:
    from bmsseg.io.writers.png import write_png
    from bmsseg.pipeline.sheet import sheet_of

    write_png(path, sheet_of(content.whole))


def trace(path: Path, content: Content) -> None:
    from bmsseg.io.writers.csv import write_csv

    assert content.objects.convergence.trace
    write_csv(path, content.objects.convergence.trace.table())


def trace_plot(path: Path, content: Content) -> None:
    from bmsseg.render.trace_plot import plot_trace

    assert content.objects.convergence.trace
    plot_trace(content.objects.convergence.trace, path)


def has_trace_plot(result: "Result") -> bool:
    if not result.convergence.trace:
        return False
    from bmsseg.render.trace_plot import check_plotting

    try:
        check_plotting()
    except ImportError as error:
        warn(f"the trace is written without its plot: {error}")
        return False
    return True
