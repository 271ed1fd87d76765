"""Each kind of output is one row of `OUTPUTS`, with all its rules. `--help` imports this."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from bmsseg.base.errors import by_front_end, require, spelled
from bmsseg.base.options import COUNT, MEASURES, SWITCH, Rule, check_fields, one_of, option
from bmsseg.pipeline.outputs import documents
from bmsseg.pipeline.outputs.documents import Content
from bmsseg.pipeline.steps import Steps

if TYPE_CHECKING:
    from bmsseg.image.picture import Picture
    from bmsseg.pipeline.result import Result
    from bmsseg.render.tile import Tile

_LONGEST_FOR_ROIS = 60_535  # a box has 16 bits a side, and ImageJ reads higher values as negative


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    colors: int | None = option(
        None, COUNT, "Make the mean image and the SVG a poster of at most this many colours."
    )
    measures: Sequence[str] | None = option(
        None, MEASURES, "More columns for the table: shape, intensity or both."
    )
    smooth_outlines: bool = option(False, SWITCH, "Smooth the borders of polygons and GeoJSON.")
    detections: bool = option(
        False, SWITCH, "Give QuPath detections, of which it handles many, and not annotations."
    )

    def __post_init__(self) -> None:
        check_fields(self)


class Situation(NamedTuple):
    """What decides whether an output can be made. Before a file is open, only a part is known."""

    labelled_by: str  # "a model" or "given labels"; empty for regions by colour
    drops: bool
    has_cells: bool  # they are grown from nuclei, or found by the model of cells
    tracks: bool
    has_image: bool = True
    timed: bool = False
    shape: tuple[int, ...] = (1, 1)  # of one frame's labels, at the file's full size

    def on(self, header: "Picture", shape: tuple[int, ...]) -> "Situation":
        """With an image whose labels have this shape."""
        timed, place = header.time_axis == 0, header.place
        sides = place.levels[0] if place.resolution else shape[-2:]
        return self._replace(timed=timed, shape=(*shape[timed:-2], *sides))


# A rule gives the reason against an output, to follow its name, or else None.
Objection = Callable[[Situation], str | None]


def _of_regions(case: Situation) -> str | None:
    return f"is not offered with {case.labelled_by}: choose another" if case.labelled_by else None


def _of_all_regions(case: Situation) -> str | None:
    return f"shows all regions: leave out {spelled('exclude_border')}" if case.drops else None


def _of_cells(case: Situation) -> str | None:
    remedy = by_front_end(command="add --grow or --grow-bands", python="grow the nuclei first")
    return None if case.has_cells else f"needs cells: {remedy}, or use {spelled('model', 'cells')}"


def _of_tracks(case: Situation) -> str | None:
    remedy = by_front_end(command="add --track", python="track the objects first")
    return None if case.tracks else f"needs tracks: {remedy}"


def _with_image(case: Situation) -> str | None:
    return None if case.has_image else "needs the image: give it beside the labels"


def _flat(case: Situation) -> str | None:
    return (
        "needs a 2-D image, not a volume: save the labels or the table" if case.shape[2:] else None
    )


def _still(remedy: str) -> Objection:
    return lambda case: f"draws one image, not a time series: {remedy}" if case.timed else None


def _fits_imagej(case: Situation) -> str | None:
    if max(case.shape) > _LONGEST_FOR_ROIS:
        return f"is for ImageJ, whose ROIs reach only {_LONGEST_FOR_ROIS:,} pixels: save geojson"
    return None


def _with_geo_extra(_: Situation) -> None:
    require("pyogrio", extra="geo", purpose="Writing polygons")


class Raster(NamedTuple):
    """An image of the labels' shape, painted by tiles: PNG if that loses nothing, or else TIFF."""

    paint: Callable[["Tile"], Any]
    holds: Literal["labels", "values", "rgb", "shares"]  # values like the input's; shares of 65,535
    of: Callable[[Content], "Result"] = lambda content: content.objects
    in_strips: bool = True  # it can be painted from `Tile.strip`


class Document(NamedTuple):
    """Any other file."""

    write: Callable[[Path, Content], None]
    ending: str


class Output(NamedTuple):
    file: Raster | Document
    needs: tuple[str, ...] = ()  # the "table", and what `Result.paint` offers
    takes: tuple[str, ...] = ()  # which of the `OutputOptions` change it, and "columns"
    rules: tuple[Objection, ...] = ()
    not_in_tiles: str = ""  # what to do instead, if it is not offered there
    of_a_video: str = ""  # its file's ending, if `streams.py` has a writer for it
    by_default: Callable[[Steps, OutputOptions], object] = lambda steps, options: False
    # One that `--save` does not name comes by itself, with another output or with any (""), if so:
    comes_with: tuple[str, Callable[["Result"], object]] | None = None


def _contours(tile: "Tile") -> Any:
    return (tile.contours() * 65535).round().astype("u2")  # few viewers would show floats


_OF_A_TABLE = "measures", "columns"
OUTPUTS = {
    "labels": Output(Raster(lambda tile: tile.labels(), "labels"), of_a_video="labels.tif"),
    "cells": Output(
        Raster(lambda tile: tile.labels(), "labels", lambda content: content.whole),
        rules=(_of_cells,),
        by_default=lambda steps, _: steps.grows,
    ),
    "mean": Output(
        Raster(lambda tile: tile.mean(), "values", lambda content: content.painted),
        needs=("colours",),
        takes=("colors",),
        rules=(_with_image,),
        of_a_video="mean.mp4",
    ),
    "overlay": Output(
        Raster(lambda tile: tile.overlay(), "rgb", lambda content: content.whole),
        needs=("pixels",),
        of_a_video="overlay.mp4",
    ),
    "filtered": Output(
        Raster(lambda tile: tile.filtered(), "values", in_strips=False),
        needs=("pixels", "filter"),
        rules=(_of_regions,),
    ),
    "contours": Output(
        Raster(_contours, "shares", in_strips=False),
        needs=("tree",),
        rules=(_of_regions, _of_all_regions),
        not_in_tiles="leave it out",
    ),
    "table": Output(
        Document(documents.table, "table.csv"),
        needs=("table",),
        takes=_OF_A_TABLE,
        of_a_video="table.csv",
        by_default=lambda steps, options: options.measures or steps.track,
    ),
    "tracks": Output(
        Document(documents.tracks, "tracks.csv"), needs=("table",), rules=(_of_tracks,)
    ),
    "polygons": Output(
        Document(documents.polygons, "polygons.gpkg"),
        needs=("table",),
        takes=(*_OF_A_TABLE, "smooth_outlines"),
        rules=(_flat, _with_geo_extra),
        by_default=lambda _, options: options.smooth_outlines and not options.detections,
    ),
    "preview": Output(
        Document(documents.preview, "preview.png"),
        needs=("colours",),
        takes=("colors",),
        rules=(_with_image,),
    ),
    "geojson": Output(
        Document(documents.geojson, "regions.geojson"),
        needs=("table",),
        takes=(*_OF_A_TABLE, "smooth_outlines", "detections"),
        rules=(_flat,),
        by_default=lambda _, options: options.detections,
    ),
    "rois": Output(
        Document(documents.rois, "rois.zip"), needs=("table",), rules=(_flat, _fits_imagej)
    ),
    "svg": Output(
        Document(documents.svg, "mean.svg"),
        needs=("colours",),
        takes=("colors",),
        rules=(_still("save geojson or rois"), _flat, _with_image),
        not_in_tiles="save polygons or geojson",
    ),
    "cutout": Output(
        Document(documents.cutout, "cutout.png"),
        rules=(_still("segment one frame"), _flat, _with_image),
        not_in_tiles="leave it out",
    ),
    # One image's part of the report. The page is made of all the cards of a run.
    "report": Output(Document(documents.card, "card.json"), needs=("table",)),
    "labels_nifti": Output(
        Document(documents.labels_nifti, "labels.nii.gz"),
        comes_with=("labels", lambda result: result.header.place.voxels),
    ),
    "sheet": Output(
        Document(documents.sheet, "overlay.png"),
        comes_with=("overlay", lambda result: result.in_colours),
    ),
    "trace": Output(
        Document(documents.trace, "trace.csv"),
        comes_with=("", lambda result: result.convergence.trace),
    ),
    "trace_plot": Output(
        Document(documents.trace_plot, "trace.png"), comes_with=("", documents.has_trace_plot)
    ),
}
KINDS = tuple(kind for kind, output in OUTPUTS.items() if not output.comes_with)

DEFAULT_OUTPUTS = ("labels", "mean", "overlay")
DEFAULT_IN_TILES = ("labels", "mean", "table")
DEFAULT_WITH_A_MODEL = ("labels", "overlay", "table")
DEFAULT_OF_A_VIDEO = ("mean", "overlay")
DEFAULT_OF_MEASURE = ("overlay", "table")


def in_order(names: str | Iterable[str]) -> tuple[str, ...]:
    chosen = set(map(one_of(*KINDS).clean, [names] if isinstance(names, str) else names))
    if not chosen:
        raise ValueError
    return tuple(kind for kind in KINDS if kind in chosen)


SAVE = Rule("one or more of " + ", ".join(KINDS), in_order)


def check_outputs(kinds: Collection[str], case: Situation) -> None:
    for kind in kinds:
        for rule in OUTPUTS[kind].rules:
            if reason := rule(case):
                name = by_front_end(command=f"--save {kind}", python=f"the output {kind!r}")
                raise ValueError(f"{name} {reason}")


def check_taken(kinds: Collection[str], given: dict[str, Any]) -> None:
    """Refuse an option that none of these outputs would heed."""
    for name, value in given.items():
        takers = [kind for kind, output in OUTPUTS.items() if name in output.takes]
        if value and not set(takers) & set(kinds):
            names = " or ".join(takers)
            remedy = by_front_end(command=f"add {names} to --save", python=f"it is for {names}")
            raise ValueError(f"{spelled(name)} changes no output: {remedy}")


def check_in_tiles(kinds: Collection[str]) -> None:
    offered = ", ".join(kind for kind in KINDS if not OUTPUTS[kind].not_in_tiles)
    for kind in kinds:
        if remedy := OUTPUTS[kind].not_in_tiles:
            raise ValueError(
                f"{spelled('save', kind)} is not offered in tiles, only {offered}: {remedy}"
            )


def check_of_a_video(kinds: Collection[str]) -> None:
    offered = [kind for kind in KINDS if OUTPUTS[kind].of_a_video]
    for kind in kinds:
        if kind not in offered:
            raise ValueError(
                f"{spelled('save', kind)} is not offered for a video, only {', '.join(offered)}"
            )


def endings_of(kinds: Iterable[str] = OUTPUTS) -> list[str]:
    """What the names of these outputs' files may end in."""
    endings = []
    for kind in kinds:
        file = OUTPUTS[kind].file
        endings += [file.ending] if isinstance(file, Document) else [f"{kind}.png", f"{kind}.tif"]
        endings += {OUTPUTS[kind].of_a_video} - {"", *endings}
    return endings


def path_of(prefix: Path, ending: str) -> Path:
    """A card is hidden, since it only serves to make the report."""
    hidden = ending in endings_of(["report"])
    return prefix.with_name(f"{'.' if hidden else ''}{prefix.name}.{ending}")
