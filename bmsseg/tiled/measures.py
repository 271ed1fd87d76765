"""Sums over each region of a tiled run: measured group by group, and added up as they come."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bmsseg.boxes import Box
from bmsseg.features.scene import Scene
from bmsseg.regions.tallies import local_numbers
from bmsseg.render.mean import region_sums
from bmsseg.render.table import Measures, measure
from bmsseg.tiled.groups import Group
from bmsseg.tiled.labels import Patch, paint_labels
from bmsseg.tiled.run import TiledRun
from bmsseg.tiled.running import Job


class Totals(NamedTuple):
    """Row k is label k."""

    sums: np.ndarray
    areas: np.ndarray
    measures: Measures | None


def add_up(run: TiledRun, *, for_table: bool) -> Totals:
    def job(group: Group) -> Job:
        core = group.frame.core
        return run.scene.job(partial(_measure, core, run.labels.under(core), for_table), core)

    count, bands = run.labels.n_regions + 1, run.scene.n_bands
    sums, areas, measures = np.zeros((count, bands)), np.zeros(count, np.int64), None
    if for_table:
        place_sums, stops = np.zeros((2, count, 3), np.int64)
        starts = np.full_like(stops, max(run.plan.layout.shape))
        means, deviations = np.zeros((2, count, bands))
        measures = Measures(areas, means, deviations, place_sums, starts, stops)
    for labels, part in run.each_group("measure", job):
        with np.errstate(invalid="ignore", over="ignore"):  # a band not in use can hold anything
            sums[labels] += part.sums
            areas[labels] += part.areas
            if measures:
                _include(measures, labels, part.measures, sums[labels] / areas[labels, None])
    return Totals(sums, areas, measures)


def _measure(
    box: Box, patches: list[Patch], for_table: bool, scene: Scene
) -> tuple[np.ndarray, Totals]:
    labels, numbers = local_numbers(paint_labels(box, patches))
    sums, areas = region_sums(scene.pixels, numbers, len(labels) - 1)
    if not for_table:
        return labels, Totals(sums, areas, None)
    local, corner = measure(scene.pixels, numbers, sums, areas), [side.start for side in box]
    placed = local._replace(
        place_sums=local.place_sums + areas[:, None] * corner,
        starts=local.starts + corner,
        stops=local.stops + corner,
    )
    return labels, Totals(sums, areas, placed)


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
