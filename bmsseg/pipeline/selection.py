"""Drop some of a result's regions."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from bmsseg.base.errors import spelled, warn
from bmsseg.base.units import quantity_of
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.method import LabelledFrame
from bmsseg.measure.totals import on_border
from bmsseg.pipeline.result import Result


def selected(result: Result, keep: np.ndarray) -> Result:
    """`keep` has a bool for each row of the table. The numbers stay."""
    if keep.all():
        return result
    kept = [np.append(True, part) for part in np.split(keep, result.first_rows[1:])]
    if result.cells:
        result = replace(result, cells=result.cells.changed(lambda part: selected(part, keep)))
    return replace(
        result,
        frames=[
            _without(frame, ~own, int(totals.areas[own][1:].sum()))
            for frame, own, totals in zip(result.frames, kept, result.totals(), strict=True)
        ],
        numbers=[numbers[own] for numbers, own in zip(result.numbers, kept, strict=True)],
        has_background=True,
    )


def in_row_order(series: Any, result: Result, name: str) -> Any:
    """A pandas Series, whose index holds the table's row numbers or its labels."""
    index, rows = series.index.tolist(), list(range(result.n_regions))
    labels = [number for own in result.numbers for number in own[1:].tolist()]
    for keys in (labels,) if series.index.name == "label" else (rows, labels):
        if index == keys or len(index) != len(keys):
            return series
        if len(set(index)) == len(keys) and set(index) == set(keys):
            return series.loc[keys]
    raise ValueError(
        f"{name} has an index that is neither the table's row numbers nor its labels: index it by "
        "label, or give a plain array in the order of the table's rows"
    )


def _without(frame: LabelledFrame, dropped: np.ndarray, area: int) -> LabelledFrame:
    last = np.argsort(np.argsort(dropped, stable=True)).astype(np.int32)
    before = frame.with_dropped or frame.labels
    earlier = np.arange(len(last), before.n_labels + 1, dtype=np.int32)
    frame = frame.relabelled(last * ~dropped)
    if frame.layers:  # what a dropped object had covered shows again
        arrays = [each.array() for each in (frame.labels, *reversed(frame.layers))]
        shown = reduce(lambda above, below: np.where(above > 0, above, below), arrays)
        frame = frame._replace(labels=FrameLabels.of_array(shown, frame.labels.n_labels))
        area = int(np.count_nonzero(shown))
    return frame._replace(
        with_dropped=before.relabelled(np.append(last, earlier)),
        area=area,
        tree=None,
    )


def covered_objects(result: Result) -> Iterator[tuple[np.ndarray, Result]]:
    """Those that others cover: which rows they are, and a result that has them whole."""
    for layers in zip(*(frame.layers for frame in result.frames), strict=True):
        pairs = zip(result.frames, layers, strict=True)
        frames = [f._replace(labels=own, layers=(), with_dropped=None) for f, own in pairs]
        layer = replace(result, frames=frames, cells=None, connected=False)
        if (rows := layer.areas() > 0).any():
            yield rows, selected(layer, rows)


def of_whole_objects(result: Result, measure: Callable[[Result], np.ndarray]) -> np.ndarray:
    values = measure(result)
    for rows, layer in covered_objects(result):
        values[rows] = measure(layer)
    return values


def within_sizes(result: Result, least: int | str | None, most: int | str | None) -> Result:
    """Each is a number of pixels, or an area on the ground, which the settings then keep."""
    keep = np.ones(result.n_regions, bool)
    for name, limit, holds in (
        ("min_size", least, np.greater_equal),
        ("max_size", most, np.less_equal),
    ):
        if isinstance(limit, str):
            keep &= holds(result.table()["area_m2"], quantity_of(limit).amount)
            result = replace(result, settings=result.settings | {name: limit})
        elif limit:
            keep &= holds(of_whole_objects(result, Result.areas), limit)
    return selected(result, keep)


def _on_border(result: Result) -> np.ndarray:
    shapes = [totals.shapes for totals in result.totals(for_table=True)]
    return np.concatenate([on_border(each, result.layout.shape) for each in shapes if each])


def clear_of_the_border(result: Result) -> Result:
    cut = of_whole_objects(result, _on_border)
    if len(cut) and cut.all():
        warn(
            f"everything touches the image's border, so {spelled('exclude_border')} leaves nothing"
        )
    return selected(result, ~cut)
