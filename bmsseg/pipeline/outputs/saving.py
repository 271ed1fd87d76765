"""`Segmentation.save`: one output, under a name of the user's choice."""

from pathlib import Path
from typing import Any

from bmsseg.base.options import one_of
from bmsseg.io.messages import printable
from bmsseg.io.stamps import content_of_arrays
from bmsseg.io.writers.atomic import check_not_in_use, check_not_inputs, check_writable, writing
from bmsseg.io.writers.replacing import Destination
from bmsseg.pipeline.outputs.columns import own_columns
from bmsseg.pipeline.outputs.documents import Content
from bmsseg.pipeline.outputs.kinds import KINDS, OUTPUTS, OutputOptions, check_taken, endings_of
from bmsseg.pipeline.outputs.origin import Origin
from bmsseg.pipeline.outputs.writing import planned_files, write_files
from bmsseg.pipeline.result import Result

_BY_SUFFIX = {
    ".tif": "labels",
    ".csv": "table",
    ".gpkg": "polygons",
    ".geojson": "geojson",
    ".svg": "svg",
    ".zip": "rois",
    ".html": "report",
}
_ONLY = {"labels": [".tif"], "cells": [".tif"], "report": [".html"]}
_LIKE = {".tiff": ".tif", ".htm": ".html"}


def save(
    result: Result,
    origin: Origin,
    path: Path,
    kind: str | None,
    options: OutputOptions,
    columns: Any,
) -> None:
    suffix = ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()
    suffix = _LIKE.get(suffix, suffix)
    kind = _kind_of(path, suffix, result) if kind is None else one_of(*KINDS).check("kind", kind)
    kind = _in_format(kind, path, suffix, result)
    check_taken([kind], vars(options) | {"columns": columns is not None})
    content = Content(result, options)
    if columns is not None:
        content.table |= own_columns(columns, content.table, result)
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {printable(path)}: it is a folder")
    check_not_inputs([path], [path] if origin.was_input(path) else origin.inputs)
    check_not_in_use([path])
    file = planned_files([kind], content, origin, suffix[1:])[kind]
    if suffix == ".png" and not file.ending.endswith(suffix):
        raise ValueError(
            f"cannot save {kind} as {printable(path.name)}: a PNG cannot hold this image, so end "
            "its name in .tif"
        )
    check_writable(path.parent)
    if not origin.content:
        frames = map(result.executor.whole, range(len(result.frames)))
        origin = origin._replace(content=content_of_arrays(frame.pixels for frame in frames))
    # Each file has a record of its own, so that to save one never takes another away.
    destination = Destination(path.parent)
    with destination.replacing(path, origin.marks(path.parent), inputs=origin.inputs) as stage:
        if kind == "report":
            with writing(path):
                _write_report(stage(path), content, origin)
        else:
            write_files({path: file}, content, stage)
    destination.tell()


def _kind_of(path: Path, suffix: str, result: Result) -> str:
    """By an ending that the command gives it, as in photo.mean.png, or else by the suffix."""
    name = path.name.lower().removesuffix(path.suffix.lower()) + suffix
    if name not in ("labels.tif", "cells.tif"):  # by which anyone means `seg.labels`
        name = f".{name}"
    for kind in KINDS:
        if name.endswith(tuple(f".{ending}" for ending in endings_of([kind]))):
            return kind
    if suffix == ".nii.gz":
        return "labels"
    if suffix not in _BY_SUFFIX:
        raise ValueError(
            f"{printable(path.name)} does not say what to save: end it in {', '.join(_BY_SUFFIX)}, "
            "or name the output, as in save('look.png', 'overlay')"
        )
    return "cells" if suffix == ".tif" and result.cells else _BY_SUFFIX[suffix]


def _in_format(kind: str, path: Path, suffix: str, result: Result) -> str:
    """That kind, or one that the command writes with it, such as the sheet of a stack's overlay."""
    for name, output in OUTPUTS.items():
        main, comes = output.comes_with or ("", bool)
        if main == kind and endings_of([name])[0].endswith(suffix or "?") and comes(result):
            return name
    suffixes = _ONLY.get(kind) or [Path(ending).suffix for ending in endings_of([kind])]
    if suffix not in suffixes:
        raise ValueError(
            f"cannot save {kind} as {printable(path.name)}: end its name in {' or '.join(suffixes)}"
        )
    return kind


def _write_report(path: Path, content: Content, origin: Origin) -> None:
    from bmsseg.pipeline.outputs.report import Row, write_report

    card, count = content.card(), content.whole.n_regions
    write_report(path, origin.name, [Row(origin.name, card, count, origin.shown_warnings())])
