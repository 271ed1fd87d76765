"""Write a run's outputs."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from math import gcd, prod
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.base.machine import available_cores
from bmsseg.base.threads import in_threads
from bmsseg.io.names import shown_name
from bmsseg.io.writers.atomic import check_not_an_input, writing
from bmsseg.io.writers.png import fits_png, write_png, write_png_in_strips
from bmsseg.io.writers.replacing import Stage
from bmsseg.io.writers.spool import EncodedTiles, Spool, encode
from bmsseg.io.writers.tiff import write_tiff, write_tiff_in_strips
from bmsseg.io.writers.tiff_layout import TiffLayout, image_layout, labels_layout, viewable
from bmsseg.job.documents import Documents
from bmsseg.job.outputs import (
    COMPANIONS,
    IN_THE_PALETTE,
    OF_THE_CELLS,
    OUTPUTS,
    WITH_COLUMNS,
    Document,
    Raster,
    card_of,
)
from bmsseg.job.spec import JobSpec
from bmsseg.pipeline.pictures import has_soft_alpha, in_own_colours, poster, soft_plane
from bmsseg.pipeline.result import Result
from bmsseg.render.preview import needs_preview
from bmsseg.render.tile import Tile, with_alpha

_WORTH_THREADS = 500_000  # pixels; fewer are encoded in the time it takes to start a pool
_TILE_SIDE = 256


class _File(NamedTuple):
    output: Raster | Document
    result: Result
    final: Path
    layout: TiffLayout | None = None  # of a raster that is no PNG
    opaque: bool = False  # label 0 is no hole: it shows a background, or has an alpha of its own


def later_passes(spec: JobSpec) -> int:
    """How often a tiled run goes over the raster for its outputs: to measure, and to encode."""
    rasters = {kind: o for kind in spec.save if isinstance(o := OUTPUTS[kind], Raster)}
    measured = len(rasters) < len(spec.save) or any(o.holds == "values" for o in rasters.values())
    return measured + len({bool(spec.colors) and kind in IN_THE_PALETTE for kind in rasters})


def write_outputs(
    whole: Result, inputs: Sequence[Path], prefix: Path, spec: JobSpec, stage: Stage
) -> dict[str, Path]:
    """Return the paths by kind. With `spec.tiled`, rasters are tiled TIFF files."""
    result = whole.before_growth
    for kind in set(spec.save) & {*IN_THE_PALETTE, "cutout"}:
        result.check_image(f"--save {kind}")
    needs = {OUTPUTS[kind].needs for kind in spec.save}
    if needs & {"colours", "table"}:
        result.totals(for_table="table" in needs)
    painted = poster(result, spec.colors) if spec.colors else result
    shown = dict.fromkeys(IN_THE_PALETTE, painted) | dict.fromkeys(
        (*OF_THE_CELLS, *WITH_COLUMNS), whole
    )
    files = {
        kind: _file(kind, output, shown.get(kind, result), prefix, spec)
        for kind, output in _chosen(result, spec).items()
    }
    for file in files.values():
        check_not_an_input(file.final, inputs)
    documents = {each: Documents(each, spec.finishing) for each in (result, painted, whole)}
    in_tiles = [kind for kind, file in files.items() if spec.tiled and file.layout]
    everywhere = np.broadcast_to(True, result.shape)
    labelled = result.labels() > 0 if result.has_zero and not spec.tiled else everywhere

    threads = 1 if spec.tiled or prod(result.shape) < _WORTH_THREADS else spec.options.workers

    def write_document(kind: str) -> None:
        with writing(files[kind].final):
            getattr(documents[files[kind].result], kind)(temporaries[kind])

    temporaries = {kind: stage(file.final) for kind, file in files.items()}
    for kind, file in files.items():  # one after another, each on all threads
        if isinstance(raster := file.output, Raster) and kind not in in_tiles:
            mask = everywhere if file.opaque or raster.holds == "labels" else labelled
            with writing(file.final):
                _write_raster(temporaries[kind], raster, file, mask, threads)
    slowest_first = [k for k in reversed(files) if isinstance(files[k].output, Document)]
    list(in_threads(write_document, slowest_first, threads))
    for each in documents:
        if own := {temporaries[k]: files[k] for k in in_tiles if files[k].result is each}:
            _write_in_tiles(each, own)
    if result.header.geotags:
        from bmsseg.io.formats.gdal.placing import sidecar_for

        if sidecar := sidecar_for(result.header):
            for file in (file for file in files.values() if file.layout):
                stage(f"{file.final}.aux.xml").write_bytes(sidecar)
    return {kind: file.final for kind, file in files.items()}


def _chosen(result: Result, spec: JobSpec) -> dict[str, Raster | Document]:
    kinds = list(spec.save)
    if spec.preview_if_needed and needs_preview(result.palette()):
        kinds.append("preview")
    if result.header.place.voxels and "labels" in kinds:
        kinds.append("labels_nifti")
    if result.in_colours and "overlay" in kinds:
        kinds.append("sheet")
    if result.convergence.trace:
        from bmsseg.render.trace_plot import check_plotting

        kinds.append("trace")
        try:
            check_plotting()
            kinds.append("trace_plot")
        except ImportError as error:
            warn(f"the trace is written without its plot: {error}")
    return {kind: (OUTPUTS | COMPANIONS)[kind] for kind in kinds}


def _file(
    kind: str, output: Raster | Document, result: Result, prefix: Path, spec: JobSpec
) -> _File:
    if isinstance(output, Document):
        final = card_of(prefix) if kind == "report" else Path(f"{prefix}.{output.ending}")
        return _File(output, result, final)
    source, shape = result.header, result.shape
    alpha = kind == "filtered" or (kind == "mean" and soft_plane(result) is not None)
    if alpha := alpha and not source.bare and has_soft_alpha(result.executor):
        output = output._replace(paint=partial(with_alpha, output.paint), in_strips=False)
        result = in_own_colours(result)
    opaque = alpha or (output.holds == "rgb" and result.has_background)
    if output.holds == "labels":
        settings = result.settings | spec.reading.recorded()
        if spec.model_files:
            settings["model"] = shown_name(*spec.model_files)
        highest = max(int(numbers.max()) for numbers in result.numbers)
        layout = labels_layout(shape, highest, settings, source)
    else:
        if output.holds == "values":
            colours = np.concatenate([result.palette(f)[1:] for f in range(len(result.frames))])
        else:
            colours = (
                np.empty((0, 3), np.uint8) if output.holds == "rgb" else np.empty((0, 1), "u2")
            )
            source = replace(source, scale=None, offset=None, band_names=None)
        source = replace(source, nodata=None) if opaque else source
        # A filtered image goes on to be measured, and Fiji takes no pixel size from a PNG.
        sized = source.spacing and (source.band_names or (kind == "filtered" and not alpha))
        described = source.geotags or source.scale or sized
        if not (spec.tiled or described) and fits_png(shape, colours):
            return _File(output, result, Path(f"{prefix}.{kind}.png"), None, opaque)
        layout = image_layout(shape, colours, result.has_zero and not opaque, source, alpha)
        if output.holds == "values":
            layout = layout._replace(with_gaps=result.bands_with_gaps())
    return _File(output, result, Path(f"{prefix}.{kind}.tif"), layout, opaque)


def _write_raster(
    path: Path, raster: Raster, file: _File, mask: np.ndarray, threads: int | None
) -> None:
    result, layout = file.result, file.layout
    if raster.in_strips and len(result.shape) == 2 and (not layout or layout.is_one_page):
        (whole,) = result.paint(lambda tile: tile, [raster.needs])
        paint = partial(_painted_strip, raster, whole)
        if layout:
            write_tiff_in_strips(path, layout, paint, mask, threads)
        else:
            write_png_in_strips(path, result.shape, paint, mask, threads, result.header)
        return
    bands = result.image(raster.paint, raster.needs)
    if layout:
        write_tiff(path, layout, bands, mask, threads or available_cores())
    else:
        write_png(path, viewable(bands), mask, threads, result.header)


def _painted_strip(raster: Raster, whole: Tile, rows: slice) -> np.ndarray:
    return viewable(raster.paint(whole.strip(rows))[0])


def _write_in_tiles(result: Result, files: Mapping[Path, _File]) -> None:
    """One pass serves them all. Workers compress the tiles, and only this process writes."""
    cuts, needs = result.frames[0].labels.grid.cuts, {file.output.needs for file in files.values()}
    side = gcd(_TILE_SIDE, *cuts[1][:-1], *cuts[2][:-1])  # no tile spans a seam
    rasters = [
        (output.paint, layout, opaque)
        for output, _, _, layout, opaque in files.values()
        if layout and isinstance(output, Raster)
    ]
    with ExitStack() as scratches:
        # Beside the outputs, as the system's temporary folder is often small, or in memory.
        spools = [
            Spool(layout, side, scratches.enter_context(TemporaryFile(dir=path.parent)))
            for path, (_, layout, _) in zip(files, rasters, strict=True)
        ]
        make = partial(_encoded, rasters, side)
        for parts in result.paint(make, needs):
            for spool, tiles in zip(spools, parts, strict=True):
                spool.add(tiles)
        for spool, path in zip(spools, files, strict=True):
            spool.write(path)


def _encoded(
    rasters: list[tuple[Callable[[Tile], Any], TiffLayout, bool]], side: int, tile: Tile
) -> list[EncodedTiles]:
    used = tile.labels()[..., 0] > 0
    return [
        encode(layout, side, paint(tile), used | opaque, tile.corner)
        for paint, layout, opaque in rasters
    ]
