"""Each kind of output, declared once for runs in memory and in tiles. `--help` imports this."""

from collections.abc import Callable, Iterable
from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from bmsseg.render.tile import Tile


class Raster(NamedTuple):
    """An image of the labels' shape: PNG where that loses nothing, else TIFF."""

    paint: Callable[["Tile"], Any]
    holds: str  # "labels", "values" like the input's, "rgb" or "shares" of 65,535
    needs: str = ""  # the regions' "colours", the "pixels", or the whole "frame"
    instead: str | None = None  # what to do in tiles, where it is not offered there
    in_strips: bool = False  # it can be painted from `Tile.strip`


class Document(NamedTuple):
    """Any other file, written by the method of its name in `documents.py`."""

    ending: str
    needs: str = ""  # the regions' "colours", or the "table"
    instead: str | None = None
    vector: bool = False  # it outlines the regions of a plane
    still: bool = False  # it is one flat picture, and never a series


def _contours(tile: "Tile") -> Any:
    return (tile.contours() * 65535).round().astype("u2")  # few viewers would show floats


_LEAVE_OUT = "leave it out"
OUTPUTS: dict[str, Raster | Document] = {
    "labels": Raster(methodcaller("labels"), "labels", in_strips=True),
    "cells": Raster(methodcaller("labels"), "labels", in_strips=True),
    "mean": Raster(methodcaller("mean"), "values", "colours", in_strips=True),
    "overlay": Raster(methodcaller("overlay"), "rgb", "pixels", in_strips=True),
    "filtered": Raster(methodcaller("filtered"), "values", "pixels"),
    "contours": Raster(_contours, "shares", "frame", instead=_LEAVE_OUT),
    "table": Document("table.csv", "table"),
    "tracks": Document("tracks.csv", "table"),
    "polygons": Document("polygons.gpkg", "table", vector=True),
    "preview": Document("preview.png", "colours"),
    "geojson": Document("regions.geojson", "table", vector=True),
    "rois": Document("rois.zip", "table", vector=True),
    "svg": Document("mean.svg", "table", "save polygons or geojson", vector=True, still=True),
    "cutout": Document("cutout.png", instead=_LEAVE_OUT, still=True),
    "report": Document("card.json", "table"),  # the job's part of it; see `card_of`
}
# These come by themselves: with the labels of a medical volume, with the overlay of a stack's
# objects or of tracks, and with `--trace`.
COMPANIONS = {
    "labels_nifti": Document("labels.nii.gz"),
    "sheet": Document("overlay.png"),
    "trace": Document("trace.csv"),
    "trace_plot": Document("trace.png"),
}
SUMMARY, MANIFEST = "summary.csv", ".bmsseg-manifest.jsonl"
OF_A_WHOLE_RUN = {"table": "table.csv", "tracks": "tracks.csv", "report": "report.html"}
JOINED = SUMMARY, *OF_A_WHOLE_RUN.values()
DEFAULT_OUTPUTS = ("labels", "mean", "overlay")
DEFAULT_IN_TILES = ("labels", "mean", "table")
DEFAULT_WITH_A_MODEL = ("labels", "overlay", "table")
DEFAULT_OF_MEASURE = ("overlay", "table")
# Where cells grew, the others show their nuclei.
OF_THE_CELLS = ("cells", "overlay", "sheet", "report")
WITH_COLUMNS = ("table", "polygons", "geojson")
IN_THE_PALETTE = ("mean", "svg", "preview")  # what `--colors` applies to
WITHOUT_A_MODEL = ("filtered", "contours")


def card_of(prefix: Path) -> Path:
    """Hidden, since it only serves to make the report."""
    return prefix.with_name(f".{prefix.name}.card.json")


def batches_above(folder: Path) -> list[Path]:
    """The folders in which a batch may have outputs that lie in this one."""
    return [each for each in folder.resolve().parents if (each / MANIFEST).is_file()]


def check_in_tiles(kinds: tuple[str, ...]) -> None:
    offered = ", ".join(kind for kind, output in OUTPUTS.items() if not output.instead)
    for kind in kinds:
        if remedy := OUTPUTS[kind].instead:
            raise ValueError(f"--save {kind} is not offered in tiles, only {offered}: {remedy}")


def endings_of(kinds: Iterable[str] = (*OUTPUTS, *COMPANIONS)) -> list[str]:
    """What the names of these outputs' files may end in."""
    outputs = {kind: (OUTPUTS | COMPANIONS)[kind] for kind in kinds}
    return [
        ending
        for kind, each in outputs.items()
        for ending in (
            [each.ending] if isinstance(each, Document) else [f"{kind}.png", f"{kind}.tif"]
        )
    ]
