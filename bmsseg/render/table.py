"""Measurements of each region."""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.render.mean import as_rows, region_sums
from bmsseg.render.shapes import Shapes

Table = dict[str, np.ndarray]


class Measures(NamedTuple):
    """Row k is label k."""

    areas: np.ndarray
    means: np.ndarray
    deviations: np.ndarray  # the sum of squares about the mean, for each band
    shapes: Shapes


@compiled
def _add_deviations(
    pixels: np.ndarray, labels: np.ndarray, means: np.ndarray, deviations: np.ndarray
) -> None:
    for i in range(len(labels)):
        for band in range(pixels.shape[1]):
            difference = pixels[i, band] - means[labels[i], band]
            deviations[labels[i], band] += difference * difference


def columns(measures: Measures) -> Table:
    """Places are in pixels, a box excludes its maximum, and bands count from 1."""
    areas, means, deviations = (part[1:] for part in measures[:3])
    place_sums, starts, stops = (part[1:] for part in measures.shapes[:3])
    table = {"area": areas}
    axes = list(enumerate("zyx"[-starts.shape[1] :]))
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


def add_up(pixels: np.ndarray, labels: np.ndarray, count: int, shapes: Shapes | None) -> Totals:
    """`shapes` are given where a table is wanted."""
    sums, areas = region_sums(pixels, labels, count)
    if shapes is None:
        return Totals(sums, areas, None)
    means, deviations = sums / np.maximum(areas, 1)[:, None], np.zeros_like(sums)
    _add_deviations(as_rows(pixels), labels.ravel().view(np.uint32), means, deviations)
    return Totals(sums, areas, Measures(areas, means, deviations, shapes))
