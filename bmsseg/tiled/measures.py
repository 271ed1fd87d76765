"""Sums over each region of a tiled run: measured group by group, and added up as they come."""

from collections.abc import Iterable

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.features.stack import Stack
from bmsseg.regions.tallies import local_numbers
from bmsseg.render.table import Measures, Totals, add_up
from bmsseg.tiled.labels import Patch, paint_labels

Part = tuple[np.ndarray, Totals]  # some labels, and what one group holds of each


def measure_part(box: Box, patches: list[Patch], for_table: bool, stack: Stack) -> Part:
    labels, numbers = local_numbers(paint_labels(box, patches))
    sums, areas, local = add_up(stack.pixels, numbers, len(labels) - 1, for_table=for_table)
    corner = [side.start for side in box]
    placed = local and local._replace(
        place_sums=local.place_sums + areas[:, None] * corner,
        starts=local.starts + corner,
        stops=local.stops + corner,
    )
    return labels, Totals(sums, areas, placed)


def total_of(parts: Iterable[Part], n_regions: int, bands: int, for_table: bool) -> Totals:
    count = n_regions + 1
    sums, areas, measures = np.zeros((count, bands)), np.zeros(count, np.int64), None
    if for_table:
        place_sums, stops = np.zeros((2, count, 3), np.int64)
        starts = np.full_like(stops, np.iinfo(np.int64).max)
        means, deviations = np.zeros((2, count, bands))
        measures = Measures(areas, means, deviations, place_sums, starts, stops)
    for labels, part in parts:
        with np.errstate(invalid="ignore", over="ignore"):  # a band not in use can hold anything
            sums[labels] += part.sums
            areas[labels] += part.areas
            if measures and part.measures:
                _include(measures, labels, part.measures, sums[labels] / areas[labels, None])
    return Totals(sums, areas, measures)


def _include(whole: Measures, labels: np.ndarray, part: Measures, means: np.ndarray) -> None:
    """`whole.areas` and `means` count the part already. Squares about means do not cancel."""
    before = whole.areas[labels] - part.areas
    weights = before * (part.areas / whole.areas[labels])
    apart = np.where(before[:, None] > 0, part.means - whole.means[labels], 0)
    whole.deviations[labels] += part.deviations + weights[:, None] * apart**2
    whole.means[labels] = means
    whole.place_sums[labels] += part.place_sums
    whole.starts[labels] = np.minimum(whole.starts[labels], part.starts)
    whole.stops[labels] = np.maximum(whole.stops[labels], part.stops)
