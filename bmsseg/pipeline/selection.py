"""Drop some of a result's regions."""

from dataclasses import replace

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.measure.shapes import on_border
from bmsseg.method import LabelledFrame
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


def _without(frame: LabelledFrame, dropped: np.ndarray, area: int) -> LabelledFrame:
    last = np.argsort(np.argsort(dropped, stable=True)).astype(np.int32)
    before = frame.with_dropped or frame.labels
    earlier = np.arange(len(last), before.n_labels + 1, dtype=np.int32)
    return frame._replace(
        labels=frame.labels.relabelled(last * ~dropped),
        with_dropped=before.relabelled(np.append(last, earlier)),
        area=area,
        tree=None,
    )


def within_sizes(result: Result, least: int, most: int | None) -> Result:
    areas = np.concatenate([totals.areas[1:] for totals in result.totals()])
    return selected(result, (areas >= least) & (areas <= (most or np.inf)))


def clear_of_the_border(result: Result) -> Result:
    shapes = [totals.shapes for totals in result.totals(for_table=True)]
    cut = np.concatenate([on_border(each, result.layout.shape) for each in shapes if each])
    if len(cut) and cut.all():
        warn("everything touches the image's border, so exclude_border leaves nothing")
    return selected(result, ~cut)
