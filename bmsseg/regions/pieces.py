"""Split clusters into face-connected pieces, working on runs of equal pixels along the rows."""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns, columns_of
from bmsseg.compiled.sets import number_sets, unite_pairs
from bmsseg.lattice import Box
from bmsseg.regions.graph import Graph, renumber_edges


class Runs(NamedTuple):
    """Runs are numbered from 1 in raster order."""

    raster: np.ndarray  # the run of each pixel
    starts: np.ndarray  # the flat index of each run's first pixel
    values: np.ndarray


# These loops always write, and advance only when they mean it: a branch would be a coin toss.
@compiled
def _number_runs(
    owners: np.ndarray, values_of: np.ndarray, corner: tuple[int, ...], runs: Runs
) -> int:
    depth, height, width = runs.raster.shape
    run = place = 0
    for z in range(depth):
        for y in range(height):
            row = owners[z + corner[0], y + corner[1], corner[2] :]
            previous = -1
            for x in range(width):
                value = np.int64(values_of[row[x]])
                runs.starts[np.uint64(run + 1)], runs.values[np.uint64(run + 1)] = place, value
                run += value != previous
                runs.raster[z, y, x] = run
                previous, place = value, place + 1  # type: ignore[assignment]
    return run + 1


def find_runs(owners: np.ndarray, values_of: np.ndarray, box: Box) -> Runs:
    """The runs of `values_of[owners[box]]`."""
    raster = np.empty(owners[box].shape, np.uint32)
    starts, values = np.empty((2, raster.size + 2), np.uint32)
    starts[0] = values[0] = 0
    corner = tuple(side.start for side in box)
    count = _number_runs(owners, values_of, corner, Runs(raster, starts, values))
    return Runs(raster, starts[:count].copy(), values[:count].copy())


@compiled
def _touching(raster: np.ndarray, pairs: np.ndarray) -> int:
    depth, height, width = raster.shape
    count = 0
    for z in range(depth):
        for y in range(height):
            row = raster[z, y]
            for run in range(row[0], row[width - 1]):
                pairs[np.uint64(count), 0], pairs[np.uint64(count), 1] = run, run + 1
                count += 1
            for other_z, other_y in ((z, y - 1), (z - 1, y)):
                if min(other_z, other_y) < 0:
                    continue
                other = raster[other_z, other_y]
                previous = -1
                for x in range(width):
                    pairs[np.uint64(count), 0], pairs[np.uint64(count), 1] = other[x], row[x]
                    both = np.int64(other[x]) + np.int64(row[x])  # grows when either run ends
                    count += both != previous
                    previous = both  # type: ignore[assignment]
    return count


@compiled
def _set_aside_equal(pairs: np.ndarray, values: np.ndarray, equal: np.ndarray) -> int:
    n_equal = 0
    for pair in range(len(pairs)):
        first, second = pairs[pair, 0], pairs[pair, 1]
        kept, aside = np.uint64(pair - n_equal), np.uint64(n_equal)
        pairs[kept, 0] = equal[aside, 0] = first
        pairs[kept, 1] = equal[aside, 1] = second
        n_equal += values[first] == values[second]
    return n_equal


@compiled
def _add_up(
    raster: np.ndarray,
    pieces: np.ndarray,
    planes: np.ndarray,
    corner: tuple[int, ...],
    bands: Columns,
    sums: np.ndarray,
) -> None:
    depth, height, width = raster.shape
    for z in range(depth):
        for y in range(height):
            at_z, at_y = np.uint64(z + corner[0]), np.uint64(y + corner[1])
            for x in range(width):
                piece = pieces[raster[z, y, x]]
                for band in range(len(bands)):
                    sums[piece, band] += planes[band, at_z, at_y, np.uint64(x + corner[2])]


def find_pieces(
    runs: Runs, colours: np.ndarray, scales: np.ndarray | None, box: Box
) -> tuple[np.ndarray, Graph]:
    """The piece of each run, numbered in raster order, and the graph of the pieces."""
    n_runs = len(runs.values)
    pairs = np.empty(((3 if len(runs.raster) == 1 else 5) * n_runs, 2), np.uint32)
    pairs = pairs[: _touching(runs.raster, pairs)]
    equal = np.empty_like(pairs)
    n_equal = _set_aside_equal(pairs, runs.values, equal)
    pieces = np.arange(n_runs, dtype=np.uint32) * (runs.values != 0)
    unite_pairs(pieces, equal[:n_equal])
    count = number_sets(pieces)
    lengths = np.diff(runs.starts, append=np.uint32(runs.raster.size))
    areas = np.bincount(pieces, lengths, count).astype(np.int64)

    def means(planes: np.ndarray) -> np.ndarray:
        sums, corner = np.zeros((count, len(planes))), tuple(side.start for side in box)
        _add_up(runs.raster, pieces, planes, corner, columns_of(len(planes)), sums)
        sums[0] = 0
        return (sums / np.maximum(areas, 1)[:, None]).astype(np.float32)

    mean_scales = None if scales is None else means(np.ascontiguousarray(scales[None]))[:, 0]
    edges = renumber_edges(pairs[: len(pairs) - n_equal], pieces)
    return pieces, Graph(areas, means(colours), mean_scales, edges)
