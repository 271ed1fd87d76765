"""Sums over each region of a tiled run: measured group by group, and added up as they come."""

from collections.abc import Iterable

import numpy as np

from bmsseg.base.boxes import within
from bmsseg.base.lattice import Block
from bmsseg.features.stack import Stack
from bmsseg.regions.tallies import local_numbers
from bmsseg.render.shapes import Shapes, measure_shapes
from bmsseg.render.table import Measures, Totals, add_up
from bmsseg.tiled.labels import Patch, paint_labels

Part = tuple[np.ndarray, Totals]  # some labels, and what one group holds of each


def measure_part(bounds: Block, patches: list[Patch], for_table: bool, stack: Stack) -> Part:
    labels, onward = local_numbers(paint_labels(bounds.onward, patches))
    count, ndim = len(labels) - 1, stack.layout.ndim
    shapes = measure_shapes(onward, bounds.core, count, ndim) if for_table else None
    return labels, add_up(stack.pixels, onward[within(bounds.core, bounds.onward)], count, shapes)


def total_of(parts: Iterable[Part], n_regions: int, bands: int, shapes: Shapes | None) -> Totals:
    """`shapes` are empty ones, where a table is wanted."""
    count = n_regions + 1
    sums, areas, measures = np.zeros((count, bands)), np.zeros(count, np.int64), None
    if shapes:
        measures = Measures(areas, np.zeros_like(sums), np.zeros_like(sums), shapes)
    for labels, part in parts:
        with np.errstate(invalid="ignore", over="ignore"):  # a band not in use can hold anything
            sums[labels] += part.sums
            areas[labels] += part.areas
            if measures and part.measures:
                _include(measures, labels, part.measures, sums[labels])
    return Totals(sums, areas, measures)


def _include(whole: Measures, labels: np.ndarray, part: Measures, sums: np.ndarray) -> None:
    """`whole.areas` and `sums` count the part already. Squares about means do not cancel."""
    areas = np.maximum(whole.areas[labels], 1)  # a label may lie only just beyond the part
    before = whole.areas[labels] - part.areas
    weights = before * (part.areas / areas)
    apart = np.where(weights[:, None] > 0, part.means - whole.means[labels], 0)
    whole.deviations[labels] += part.deviations + weights[:, None] * apart**2
    whole.means[labels] = sums / areas[:, None]
    whole.shapes.include(labels, part.shapes)
