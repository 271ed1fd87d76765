"""Measurements of each region."""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.render.mean import as_rows, region_sums

Table = dict[str, np.ndarray]


class Measures(NamedTuple):
    """Row k is label k. Places are (plane, row, column)."""

    areas: np.ndarray
    means: np.ndarray
    deviations: np.ndarray  # the sum of squares about the mean, for each band
    place_sums: np.ndarray
    starts: np.ndarray
    stops: np.ndarray


@compiled
def _measure(pixels: np.ndarray, labels: np.ndarray, measures: Measures) -> None:
    i = 0
    for z in range(labels.shape[0]):
        for y in range(labels.shape[1]):
            for x in range(labels.shape[2]):
                label = labels[z, y, x]
                for band in range(pixels.shape[1]):
                    difference = pixels[i, band] - measures.means[label, band]
                    measures.deviations[label, band] += difference * difference
                for axis, place in enumerate((z, y, x)):
                    measures.place_sums[label, axis] += place
                    measures.starts[label, axis] = min(measures.starts[label, axis], place)
                    measures.stops[label, axis] = max(measures.stops[label, axis], place + 1)
                i += 1


def _measures(
    pixels: np.ndarray, labels: np.ndarray, sums: np.ndarray, areas: np.ndarray
) -> Measures:
    means = sums / np.maximum(areas, 1)[:, None]
    place_sums, stops = np.zeros((2, len(areas), 3), np.int64)
    starts = np.full_like(stops, max(labels.shape))
    measures = Measures(areas, means, np.zeros_like(means), place_sums, starts, stops)
    _measure(as_rows(pixels), np.ascontiguousarray(labels).view(np.uint32), measures)
    return measures


def columns(measures: Measures, ndim: int) -> Table:
    """Places are in pixels, a box excludes its maximum, and bands count from 1."""
    areas, means, deviations, place_sums, starts, stops = (part[1:] for part in measures)
    table = {"area": areas}
    axes = list(enumerate("zyx"))[-ndim:]
    table |= {f"centroid_{name}": place_sums[:, axis] / areas for axis, name in axes}
    table |= {f"min_{name}": starts[:, axis] for axis, name in axes}
    table |= {f"max_{name}": stops[:, axis] for axis, name in axes}
    table |= {f"mean_{band}": values for band, values in enumerate(means.T, 1)}
    table |= {f"std_{band}": np.sqrt(sums / areas) for band, sums in enumerate(deviations.T, 1)}
    return table


class Totals(NamedTuple):
    """Row k is label k."""

    sums: np.ndarray
    areas: np.ndarray
    measures: Measures | None  # only where a table is wanted


def add_up(pixels: np.ndarray, labels: np.ndarray, count: int, *, for_table: bool) -> Totals:
    sums, areas = region_sums(pixels, labels, count)
    return Totals(sums, areas, _measures(pixels, labels, sums, areas) if for_table else None)
