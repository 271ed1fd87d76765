"""The columns of `measures=["shape"]`, from one more pass over the labels."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from bmsseg.base.balls import equivalent_diameter
from bmsseg.base.boxes import shape_of
from bmsseg.blocks.executor import Executor
from bmsseg.blocks.grid import Block
from bmsseg.blocks.labels import FrameLabels
from bmsseg.compiled.jit import compiled
from bmsseg.measure.hulls import NO_START, Hulls, RowEnds, plane_hulls, volume_hulls
from bmsseg.measure.shapes import orientations
from bmsseg.measure.totals import Totals
from bmsseg.measure.units import Table

# To a pixel's neighbours, one of each opposite pair. The first four lie in a plane.
DIRECTIONS = np.array([step for step in product((-1, 0, 1), repeat=3) if step > (0, 0, 0)])
_MOST_CORRECTION = 0.85, 1.35  # beyond these, a hull is too unlike its region to correct it
_SAMPLED_DIRECTIONS = 20_000


class Outline(NamedTuple):
    """What the measures of form need to know of each label from 1."""

    rows: RowEnds
    lines: np.ndarray  # how often a line through the pixels' centres enters it, by direction


def measure_outlines(
    executor: Executor, index: int, labels: FrameLabels, totals: Totals
) -> Outline:
    assert totals.shapes
    padding = ((0, 0), (3 - executor.layout.ndim, 0))
    starts = np.pad(totals.shapes.starts, padding)[:, :2]
    sizes = (np.pad(totals.shapes.stops, padding, constant_values=1)[:, :2] - starts).clip(0)
    first_rows = np.append(0, np.cumsum(sizes[1:].prod(1)))
    ends = np.tile(np.array([NO_START, -1], np.int32), (first_rows[-1], 1))
    directions = DIRECTIONS[: 4 if executor.layout.ndim == 2 else None]
    lines = np.zeros((labels.n_labels + 1, len(directions)), np.int64)
    work = partial(_of_tile, directions)
    for present, inner, runs in executor.map_tiles(work, index, labels, "core"):
        lines[present] -= inner
        label, (z, y, start, last) = present[runs[:, 0]], runs[:, 1:].T
        rows = first_rows[label - 1] + (z - starts[label, 0]) * sizes[label, 1]
        rows += y - starts[label, 1]
        np.minimum.at(ends[:, 0], rows, start)
        np.maximum.at(ends[:, 1], rows, last)
    return Outline(RowEnds(first_rows, ends), (lines + totals.areas[:, None])[1:])


def _of_tile(
    directions: np.ndarray, tile: Block, _: object, labels: FrameLabels
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some labels; their pairs of neighbouring pixels; and runs, as label, z, y, first, last x."""
    present, labels = labels.compacted()
    onward, size = labels.array(tile.onward), shape_of(tile.core)
    inner = np.zeros((len(present), len(directions)), np.int64)
    for column, step in enumerate(directions):
        # A pair belongs to the tile that holds the first corner of its box.
        starts, extent = (-step).clip(0), np.minimum(size, onward.shape - np.abs(step))
        one, other = (onward[tuple(map(slice, at, at + extent))] for at in (starts, starts + step))
        _count_pairs(one, other, inner, column)
    core = onward[tuple(map(slice, size))]
    changes = np.ones((*size[:2], size[2] + 1), bool)
    np.not_equal(core[..., 1:], core[..., :-1], out=changes[..., 1:-1])
    z, y, x = np.unravel_index(np.flatnonzero(changes[..., :-1] & (core != 0)), size)
    last = np.flatnonzero(changes[..., 1:] & (core != 0)) % size[2]
    top, upper, left = (side.start for side in tile.core)
    columns = core[z, y, x], z + top, y + upper, x + left, last + left
    return present, inner, np.stack(columns, 1, dtype=np.int32, casting="unsafe")


@compiled
def _count_pairs(one: np.ndarray, other: np.ndarray, pairs: np.ndarray, column: int) -> None:
    for z in range(one.shape[0]):
        for y in range(one.shape[1]):
            for x in range(one.shape[2]):
                if one[z, y, x] and one[z, y, x] == other[z, y, x]:
                    pairs[one[z, y, x], column] += 1


def form_columns(outline: Outline, totals: Totals, sides: np.ndarray) -> Table:
    """For pixels of these sides, which have a row for each label from 1."""
    assert totals.shapes
    areas, ndim = totals.areas[1:], sides.shape[1]
    size = areas * sides.prod(1)
    diameter = equivalent_diameter(size, ndim)
    if ndim == 2:
        hulls = plane_hulls(outline.rows, sides)
        perimeter = _perimeters(outline.lines, hulls, sides)
        roundness = (np.pi * diameter / perimeter) ** 2
    else:
        heights = (totals.shapes.stops - totals.shapes.starts)[1:, 1]
        hulls = volume_hulls(outline.rows, heights, sides)
        perimeter = _surfaces(outline.lines, sides)
        roundness = np.pi * diameter**2 / perimeter
    table = {"diameter": diameter, "feret_max": hulls.widest, "feret_min": hulls.narrowest}
    table |= {"solidity": areas / hulls.pixels, "circularity": np.minimum(roundness, 1)}
    table["smooth_perimeter"] = perimeter
    if ndim == 2:
        table["orientation"] = orientations(totals.shapes, totals.areas, sides)
    return table


def _perimeters(lines: np.ndarray, hulls: Hulls, sides: np.ndarray) -> np.ndarray:
    """By Crofton's formula, which alone is up to 6% off on a small disc or a square.

    Its error on the region's hull, whose length is well known, is taken out.
    """
    height, width = sides.T
    slope, diagonal = np.arctan2(height, width), np.pi / 4 * height * width / np.hypot(*sides.T)
    weights = np.transpose([slope * height, diagonal, (np.pi / 2 - slope) * width, diagonal])
    correction = hulls.perimeter / (hulls.lines * weights).sum(1)
    return (lines * weights).sum(1) * correction.clip(*_MOST_CORRECTION)


def _surfaces(lines: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """By Crofton's formula. A direction weighs as much as the part of a sphere nearest to it."""
    if not len(sides):
        return np.zeros(0)
    steps, turns = DIRECTIONS * sides[0], np.arange(_SAMPLED_DIRECTIONS) + 0.5
    lengths, z = np.linalg.norm(steps, axis=1), turns / _SAMPLED_DIRECTIONS
    around = np.sqrt(1 - z * z) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * turns)
    nearest = np.abs(np.transpose([z, around.real, around.imag]) @ steps.T / lengths).argmax(1)
    shares = np.bincount(nearest, minlength=len(steps)) / _SAMPLED_DIRECTIONS
    return 4 * sides[0].prod() * (lines @ (shares / lengths))
