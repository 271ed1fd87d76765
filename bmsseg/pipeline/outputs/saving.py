"""`Segmentation.save`: one output, under a name of the user's choice."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg.base.options import one_of
from bmsseg.io.messages import printable
from bmsseg.io.stamps import content_of_arrays
from bmsseg.io.writers.atomic import check_not_in_use, check_not_inputs, check_writable, writing
from bmsseg.io.writers.replacing import Destination
from bmsseg.pipeline.outputs.documents import Content
from bmsseg.pipeline.outputs.kinds import KINDS, OUTPUTS, OutputOptions, check_taken, endings_of
from bmsseg.pipeline.outputs.origin import Origin
from bmsseg.pipeline.outputs.writing import planned_files, write_files
from bmsseg.pipeline.result import Result
from bmsseg.pipeline.selection import in_row_order

_BY_SUFFIX = {
    ".tif": "labels",
    ".nii.gz": "labels",
    ".csv": "table",
    ".gpkg": "polygons",
    ".geojson": "geojson",
    ".svg": "svg",
    ".zip": "rois",
    ".html": "report",
}
_LIKE = {".tiff": ".tif", ".htm": ".html"}
# Polygons or their readers give these a meaning of their own.
_RESERVED = "fid", "geom", "frame", "measurements", "objecttype"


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
        content.table |= _own_columns(columns, content.table, result)
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {printable(path)}: it is a folder")
    check_not_inputs([path], origin.inputs)
    check_not_in_use([path])
    file = planned_files([kind], content, origin, suffix[1:])[kind]
    if not file.ending.endswith(suffix) and kind != "report":
        raise ValueError(
            f"cannot save {kind} as {printable(path.name)}: this one needs a name that ends in "
            f"{Path(file.ending).suffix}"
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
    name = name if suffix in _BY_SUFFIX else f".{name}"  # cells.tif is no more than a name
    for kind in KINDS:
        if name.endswith(tuple(f".{ending}" for ending in endings_of([kind]))):
            return kind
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
    suffixes = [".html"] if kind == "report" else [Path(e).suffix for e in endings_of([kind])]
    if suffix not in suffixes:
        raise ValueError(
            f"cannot save {kind} as {printable(path.name)}: end its name in {' or '.join(suffixes)}"
        )
    return kind


def _own_columns(given: Any, table: Mapping[str, np.ndarray], result: Result) -> dict[str, Any]:
    if not hasattr(given, "items") or getattr(given, "ndim", 2) != 2:
        raise TypeError(f"columns must be a dict or a DataFrame, not {type(given).__name__}")
    columns, taken = {}, {name.casefold() for name in (*table, *_RESERVED)}
    for name, values in given.items():
        if not (isinstance(name, str) and name):
            raise TypeError(f"a column's name must be text, not {name!r}")
        what = f"the column {name!r}"
        values = in_row_order(values, result, what) if hasattr(values, "iloc") else values
        column = _as_column(values)
        if column.shape != (result.n_regions,):
            raise ValueError(
                f"{what} must have one value for each of the table's {result.n_regions} rows, "
                f"but its shape is {column.shape}"
            )
        numbers = column.dtype != object
        if numbers and name in table and np.array_equal(column, table[name], equal_nan=True):
            continue  # a DataFrame that was made from the table
        if name.casefold() in taken:
            raise ValueError(f"{what} has a name that is taken, in some case of letters: rename it")
        taken.add(name.casefold())
        columns[name] = column
    return columns


def _as_column(values: Any) -> np.ndarray:
    """Numbers, with NaN for a missing one; or else text, with None."""
    array = np.asarray(values, object if isinstance(values, list | tuple) else None)
    if np.ma.is_masked(values):
        array = np.array(values.tolist(), object)
    if array.ndim != 1 or array.dtype.kind == "b":
        return array
    if array.dtype.kind in "iuf":
        whole = array.dtype.kind != "f" and array.max(initial=0) < 2**63
        return array.astype(np.int64 if whole else np.float64)
    items = [None if _is_missing(item) else item for item in array]
    known = [item for item in items if item is not None]
    if known and all(isinstance(item, Real | np.bool_) for item in known):
        numbers = np.array([np.nan if item is None else item for item in items])
        return _as_column(numbers.astype(float) if numbers.dtype == object else numbers)
    texts = (item.decode() if isinstance(item, bytes) else item for item in items)
    return np.array([None if text is None else str(text) for text in texts], object)


def _is_missing(item: Any) -> bool:
    """None, or what is not equal to itself: NaN, NaT, and the NA of pandas."""
    return item is None or not isinstance(same := item == item, bool | np.bool_) or not same


def _write_report(path: Path, content: Content, origin: Origin) -> None:
    from bmsseg.pipeline.outputs.report import Row, write_report

    card, count = content.card(), content.whole.n_regions
    write_report(path, origin.name, [Row(origin.name, card, count, origin.shown_warnings())])
