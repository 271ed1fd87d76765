"""Write a result's outputs: decide each file's form, then write them all."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from math import gcd, prod
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np

from bmsseg.base.options import SHIPPED_MODELS
from bmsseg.base.threads import in_threads, sharing_strips
from bmsseg.io.messages import shown_name
from bmsseg.io.writers.atomic import writing
from bmsseg.io.writers.png import fits_png, write_png, write_png_in_strips
from bmsseg.io.writers.replacing import Stage
from bmsseg.io.writers.tiff import EncodedTiles, Spool, encode, write_tiff, write_tiff_in_strips
from bmsseg.io.writers.tiff_layout import TiffLayout, image_layout, labels_layout, viewable
from bmsseg.pipeline.outputs.documents import Content
from bmsseg.pipeline.outputs.kinds import (
    OUTPUTS,
    Document,
    Output,
    Raster,
    Situation,
    check_outputs,
)
from bmsseg.pipeline.outputs.origin import Origin
from bmsseg.pipeline.pictures import has_soft_alpha, in_own_colours, soft_plane
from bmsseg.pipeline.result import Result
from bmsseg.render.mean import needs_preview
from bmsseg.render.tile import Tile, with_alpha

_WORTH_THREADS = 500_000  # pixels; fewer are encoded in the time it takes to start a pool
_TILE_SIDE = 256


class _RasterFile(NamedTuple):
    """A raster, as it will be written for one result."""

    raster: Raster
    needs: tuple[str, ...]
    result: Result
    ending: str
    layout: TiffLayout | None  # unless it is a PNG
    opaque: bool  # label 0 is no hole: it shows a background, or has an alpha of its own


File = _RasterFile | Document


def later_passes(kinds: Collection[str], poster: bool) -> int:
    """How often a tiled run goes over the raster for its outputs: to measure, and to encode."""
    outputs = [OUTPUTS[kind] for kind in kinds]
    rasters = [each for each in outputs if isinstance(each.file, Raster)]
    measured = any(not isinstance(o.file, Raster) or o.file.holds == "values" for o in outputs)
    return measured + len({poster and "colors" in each.takes for each in rasters})


def with_companions(kinds: Sequence[str], content: Content, preview: bool) -> list[str]:
    """Also a `preview`, if so asked, where viewers would not show the mean image."""
    _measure_once(kinds, content)
    result, chosen = content.objects, list(kinds)
    if preview and needs_preview(result.palette()):
        chosen.append("preview")
    for kind, output in OUTPUTS.items():
        if (
            output.comes_with
            and output.comes_with[0] in ("", *kinds)
            and output.comes_with[1](result)
        ):
            chosen.append(kind)
    return chosen


def planned_files(
    kinds: Sequence[str], content: Content, origin: Origin, suffix: str | None = None
) -> dict[str, File]:
    """Images are PNG where that loses nothing, unless `suffix` asks for "png" or "tif"."""
    result = content.whole
    case = Situation(
        labelled_by="" if result.plan else "a model" if result.by_model else "given labels",
        drops=bool(result.settings.get("exclude_border")),
        has_cells=bool(result.cells) or result.settings.get("model") == "cells",
        tracks=result.parents is not None,
        has_image=result.has_image,
    )
    check_outputs(kinds, case.on(result.header, result.shape))
    _measure_once(kinds, content)
    return {kind: _file(kind, OUTPUTS[kind], content, origin, suffix) for kind in kinds}


def _measure_once(kinds: Collection[str], content: Content) -> None:
    """Before any output asks for less than another needs."""
    needs = {need for kind in kinds for need in OUTPUTS[kind].needs}
    if needs & {"colours", "table"}:
        content.objects.totals(for_table="table" in needs)


def write_files(
    files: Mapping[Path, File], content: Content, stage: Stage, *, tiled: bool = False
) -> None:
    """Under the names that `stage` gives. If `tiled`, images are written a tile at a time."""
    result, temporaries = content.painted, {final: stage(final) for final in files}
    threads = 1 if prod(result.shape) < _WORTH_THREADS else result.executor.threads_within(1)
    images = {final: file for final, file in files.items() if isinstance(file, _RasterFile)}
    if not tiled:
        labelled = everywhere = np.broadcast_to(True, result.shape)
        if images and content.objects.has_zero:
            labelled = content.objects.labels() > 0
        for final, image in images.items():  # one after another, each on all threads
            mask = everywhere if image.opaque or image.raster.holds == "labels" else labelled
            with writing(final):
                _write_image(temporaries[final], image, mask, threads)

    def write_document(final: Path) -> None:
        if isinstance(document := files[final], Document):
            with writing(final), sharing_strips(threads):
                document.write(temporaries[final], content)

    slowest_first = [final for final in reversed(list(files)) if final not in images]
    list(in_threads(write_document, slowest_first, threads))
    for each in dict.fromkeys(image.result for image in images.values()) if tiled else ():
        _write_in_tiles(each, {temporaries[f]: i for f, i in images.items() if i.result is each})
    if result.header.geotags:
        from bmsseg.io.formats.gdal.placing import sidecar_for

        if sidecar := sidecar_for(result.header):
            for final in (final for final, image in images.items() if image.layout):
                stage(f"{final}.aux.xml").write_bytes(sidecar)


def _file(kind: str, output: Output, content: Content, origin: Origin, suffix: str | None) -> File:
    if isinstance(raster := output.file, Document):
        return raster
    result = raster.of(content)
    source, shape = result.header, result.shape
    alpha = kind == "filtered" or (kind == "mean" and soft_plane(result) is not None)
    if alpha := alpha and not source.bare and has_soft_alpha(result.executor):
        raster = raster._replace(paint=partial(with_alpha, raster.paint), in_strips=False)
        result = in_own_colours(result)
    opaque = alpha or (raster.holds == "rgb" and result.has_background)
    image = _RasterFile(raster, output.needs, result, f"{kind}.tif", None, opaque)
    if raster.holds == "labels":
        settings = result.settings | dict(origin.reading)
        if result.by_model and settings["model"] not in SHIPPED_MODELS:
            settings["model"] = shown_name(settings["model"])
        highest = max(int(numbers.max()) for numbers in result.numbers)
        return image._replace(layout=labels_layout(shape, highest, settings, source))
    if raster.holds == "values":
        colours = np.concatenate([result.palette(f)[1:] for f in range(len(result.frames))])
    else:
        colours = np.empty((0, 3), np.uint8) if raster.holds == "rgb" else np.empty((0, 1), "u2")
        source = replace(source, scale=None, offset=None, band_names=None)
    source = replace(source, nodata=None) if opaque else source
    # A filtered image goes on to be measured, and Fiji takes no pixel size from a PNG.
    sized = source.spacing and (source.band_names or (kind == "filtered" and not alpha))
    described = source.geotags or source.scale or sized
    if (suffix == "png" if suffix else not described) and fits_png(shape, colours):
        return image._replace(ending=f"{kind}.png")
    layout = image_layout(shape, colours, result.has_zero and not opaque, source, alpha)
    if raster.holds == "values":
        layout = layout._replace(with_gaps=result.bands_with_gaps())
    return image._replace(layout=layout)


def _write_image(path: Path, image: _RasterFile, mask: np.ndarray, threads: int) -> None:
    raster, result, layout = image.raster, image.result, image.layout
    if raster.in_strips and len(result.shape) == 2 and (not layout or layout.is_one_page):
        (whole,) = result.paint(lambda tile: tile, image.needs)
        paint = partial(_painted_strip, raster, whole)
        if layout:
            write_tiff_in_strips(path, layout, paint, mask, threads)
        else:
            write_png_in_strips(path, result.shape, paint, mask, threads, result.header)
        return
    bands = result.image(raster.paint, *image.needs)
    if layout:
        write_tiff(path, layout, bands, mask, threads)
    else:
        write_png(path, viewable(bands), mask, threads, result.header)


def _painted_strip(raster: Raster, whole: Tile, rows: slice) -> np.ndarray:
    return viewable(raster.paint(whole.strip(rows))[0])


def _write_in_tiles(result: Result, files: Mapping[Path, _RasterFile]) -> None:
    """One pass serves them all. Workers compress the tiles, and only this process writes."""
    cuts = result.frames[0].labels.grid.cuts
    needs = {need for image in files.values() for need in image.needs}
    side = gcd(_TILE_SIDE, *cuts[1][:-1], *cuts[2][:-1])  # no tile spans a seam
    rasters = [(i.raster, i.layout, i.opaque) for i in files.values() if i.layout]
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
    rasters: list[tuple[Raster, TiffLayout, bool]], side: int, tile: Tile
) -> list[EncodedTiles]:
    labels = tile.labels()
    used, encoded = labels[..., 0] > 0, []
    for raster, layout, opaque in rasters:
        bands = labels if raster.holds == "labels" else raster.paint(tile)
        encoded.append(encode(layout, side, bands, used | opaque, tile.corner))
    return encoded
