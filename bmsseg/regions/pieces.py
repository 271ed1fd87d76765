"""Split clusters into face-connected pieces, working on runs of equal pixels along the rows."""

from typing import NamedTuple

import numpy as np

from bmsseg.boxes import Box
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns, columns_of
from bmsseg.compiled.sets import number_sets, unite_pairs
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


def find_runs(owners: np.ndarray, values_of: np.ndarray, box: Box | None = None) -> Runs:
    """The runs of `values_of[owners[box]]`."""
    box = box or (slice(0, None),) * 3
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


class Pieces(NamedTuple):
    of_runs: np.ndarray  # numbered in raster order
    areas: np.ndarray
    edges: np.ndarray


def find_pieces(runs: Runs) -> Pieces:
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
    return Pieces(pieces, areas, renumber_edges(pairs[: len(pairs) - n_equal], pieces))


@compiled
def _add_up(
    raster: np.ndarray, pieces: np.ndarray, planes: np.ndarray, bands: Columns, sums: np.ndarray
) -> None:
    for i in range(len(raster)):
        piece = pieces[raster[i]]
        for band in range(len(bands)):
            sums[piece, band] += planes[band, i]


def piece_graph(
    runs: Runs, pieces: Pieces, colours: np.ndarray, scales: np.ndarray | None
) -> Graph:
    def means(planes: np.ndarray) -> np.ndarray:
        sums, bands = np.zeros((len(pieces.areas), len(planes))), columns_of(len(planes))
        _add_up(runs.raster.ravel(), pieces.of_runs, planes.reshape(len(planes), -1), bands, sums)
        sums[0] = 0
        return (sums / np.maximum(pieces.areas, 1)[:, None]).astype(np.float32)

    mean_scales = None if scales is None else means(np.ascontiguousarray(scales[None]))[:, 0]
    return Graph(pieces.areas, means(colours), mean_scales, pieces.edges)


def first_runs(numbers: np.ndarray) -> np.ndarray:
    """Where each number first appears, for numbers that are in raster order."""
    highest = np.maximum.accumulate(numbers)
    return np.searchsorted(highest, np.arange(highest[-1] + 1, dtype=numbers.dtype))
