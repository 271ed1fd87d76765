"""Split clusters into face-connected pieces, working on runs of equal pixels along the rows."""

from typing import NamedTuple

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import Columns, columns_of
from bmsseg.compiled.lookup import look_up
from bmsseg.compiled.selecting import true_places
from bmsseg.compiled.sets import number_sets, unite_pairs
from bmsseg.regions.graph import Graph, renumber_edges
from bmsseg.regions.palette import palette_of


class Runs(NamedTuple):
    """Runs are numbered from 1 in raster order."""

    raster: np.ndarray  # the run of each pixel
    starts: np.ndarray  # the flat index of each run's first pixel
    values: np.ndarray


@compiled
def _count_up(begins: np.ndarray, raster: np.ndarray) -> None:
    run = np.uint32(0)
    for i in range(len(begins)):
        run += begins[i]
        raster[i] = run


def find_runs(labels: np.ndarray) -> Runs:
    flat, begins = labels.ravel(), np.empty(labels.size, np.bool_)
    np.not_equal(flat[1:], flat[:-1], out=begins[1:])
    begins[:: labels.shape[2]] = True
    starts = np.concatenate([np.zeros(1, np.uint32), true_places(begins)])
    raster, values = np.empty(labels.shape, np.uint32), look_up(flat, starts)
    values[0] = 0
    _count_up(begins, raster.ravel())
    return Runs(raster, starts, values)


# These loops always write, and advance only when they mean it: a branch would be a coin toss.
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
def _add_lengths(starts: np.ndarray, owners: np.ndarray, size: int, areas: np.ndarray) -> None:
    for run in range(len(starts) - 1):
        areas[owners[run]] += starts[run + 1] - starts[run]
    areas[owners[len(starts) - 1]] += size - starts[len(starts) - 1]


def run_areas(starts: np.ndarray, owners: np.ndarray, size: int, count: int) -> np.ndarray:
    """How many of a raster's `size` pixels each of `count` owners of its runs has."""
    areas = np.zeros(count, np.int64)
    _add_lengths(starts, owners, size, areas)
    return areas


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
    areas = run_areas(runs.starts, pieces, runs.raster.size, count)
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

    palette = palette_of(means(colours))
    if scales is not None:
        palette.scales[1:] = means(np.ascontiguousarray(scales[None]))[1:, 0]
    return Graph(pieces.areas, palette, pieces.edges)


@compiled
def _note_firsts(numbers: np.ndarray, firsts: np.ndarray) -> None:
    for run in range(len(numbers) - 1, -1, -1):
        firsts[numbers[np.uint64(run)]] = run


def first_runs(numbers: np.ndarray, count: int) -> np.ndarray:
    """Where each of `count` numbers first appears."""
    firsts = np.empty(count, np.int64)
    _note_firsts(numbers, firsts)
    return firsts


def first_pixels(
    runs: Runs, nodes: np.ndarray, count: int, box: Box, shape: tuple[int, ...]
) -> np.ndarray:
    """The same as flat indices into an image of `shape`, of which the runs cover `box`."""
    within = np.unravel_index(runs.starts[first_runs(nodes, count)], runs.raster.shape)
    places = [place + side.start for place, side in zip(within, box, strict=True)]
    return np.asarray(np.ravel_multi_index(places, shape))
