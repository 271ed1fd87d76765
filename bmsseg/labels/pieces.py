"""Split clusters into face-connected pieces, working on runs of equal pixels along the rows."""

from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.compiled.indexing import BITS_SO_FAR, list_bits, look_up
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import (
    EIGHT_STEPS,
    Columns,
    add_across,
    bits_of,
    load_eight,
    store,
    usual_bands,
    where,
)
from bmsseg.compiled.sets import number_sets, unite_pairs
from bmsseg.labels.graph import Graph, palette_of, renumber_edges


class Runs(NamedTuple):
    """Runs are numbered from 1 in raster order."""

    raster: np.ndarray  # the run of each pixel
    starts: np.ndarray  # the flat index of each run's first pixel
    values: np.ndarray


@compiled
def _number_runs(labels: np.ndarray, width: int, raster: np.ndarray, starts: np.ndarray) -> int:
    count = 1
    for row in range(0, len(labels), width):
        raster[np.uint64(row)], starts[np.uint64(count)] = count, row
        count, rest = count + 1, row + width - (width - 1) % 8
        for at in range(row + 1, rest, 8):
            begins = bits_of(load_eight(labels, at) != load_eight(labels, at - 1))
            store(raster, at, load_eight(BITS_SO_FAR, (begins, 0)) + (count - 1))
            count = list_bits(begins, at, starts, count)
        for at in range(rest, row + width):
            starts[np.uint64(count)] = at
            count += labels[np.uint64(at)] != labels[np.uint64(at - 1)]
            raster[np.uint64(at)] = count - 1
    return count


def find_runs(labels: np.ndarray) -> Runs:
    """Of labels of any 32-bit type."""
    flat, raster = labels.ravel(), np.empty(labels.shape, np.uint32)
    starts = np.empty(labels.size + 9, np.uint32)
    starts[0] = 0
    count = _number_runs(flat.view(np.uint32), labels.shape[2], raster.ravel(), starts)
    values = look_up(flat, starts[:count])
    values[0] = 0
    return Runs(raster, starts[:count].copy(), values)


def runs_of_labels(labels: np.ndarray) -> Runs:
    """Of a plane or a volume, of any type."""
    volume = np.ascontiguousarray(labels.reshape(-1, *labels.shape[-2:]), np.int32)
    return find_runs(volume.view(np.uint32))


@inlined
def _note(
    first: int, second: int, values: np.ndarray, pairs: np.ndarray, unlike: int, alike: int
) -> tuple[int, int]:
    """Unlike pairs fill the list from its start, and like ones from its end, without a branch."""
    same = values[first] == values[second]
    place = np.uint64(alike - 1 if same else unlike)
    pairs[place, 0], pairs[place, 1] = first, second
    return unlike + (not same), alike - same


@compiled
def _touching(runs: Runs, pairs: np.ndarray) -> tuple[int, int]:
    """Where two runs of adjacent rows overlap, one of them starts beside the other."""
    raster, starts, values = runs
    (depth, height, width), unlike, alike = raster.shape, 0, len(pairs)
    for z in range(depth):
        for y in range(height):
            row = (z * height + y) * width
            first, last = np.uint64(raster[z, y, 0]), np.uint64(raster[z, y, width - 1])
            for run in range(first, last):
                pairs[np.uint64(unlike), 0], pairs[np.uint64(unlike), 1] = run, run + np.uint64(1)
                unlike += 1
            for side in range(4):
                other_z, other_y = z + (side == 3) - (side == 2), y + (side == 1) - (side == 0)
                if not (0 <= other_z < depth and 0 <= other_y < height):
                    continue
                for run in range(first, last + np.uint64(1)):
                    x = np.uint64(starts[run] - row)
                    other = raster[np.uint64(other_z), np.uint64(other_y), x]
                    unlike, alike = _note(run, other, values, pairs, unlike, alike)
    return unlike, alike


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
    unlike, alike = _touching(runs, pairs)
    pieces = np.arange(n_runs, dtype=np.uint32) * (runs.values != 0)
    unite_pairs(pieces, pairs[alike:])
    count = number_sets(pieces)
    areas = run_areas(runs.starts, pieces, runs.raster.size, count)
    return Pieces(pieces, areas, renumber_edges(pairs[:unlike], pieces))


def numbered_pieces(labels: np.ndarray) -> np.ndarray:
    """A number for each face-connected piece of one label, from 1."""
    runs = runs_of_labels(labels)
    return find_pieces(runs).of_runs.take(runs.raster).view(np.int32).reshape(labels.shape)


@compiled
def _average(
    starts: np.ndarray,
    pieces: np.ndarray,
    areas: np.ndarray,
    planes: np.ndarray,
    bands: Columns,
    sums: np.ndarray,
    means: np.ndarray,
) -> None:
    size = planes.shape[1]
    for run in range(1, len(starts)):
        at = np.int64(starts[run])
        piece, stop = pieces[run], np.int64(starts[run + 1]) if run + 1 < len(starts) else size
        while at < stop and at + 8 <= size:
            inside = load_eight(EIGHT_STEPS, 0) < stop - at
            for band in range(len(bands)):
                sums[piece, band] += add_across(where(inside, load_eight(planes, (band, at)), 0))
            at += 8
        for last in range(at, stop):
            for band in range(len(bands)):
                sums[piece, band] += planes[band, last]
    for piece in range(1, len(areas)):
        for band in range(len(bands)):
            means[piece, band] = sums[piece, band] / areas[piece]


def piece_graph(
    runs: Runs, pieces: Pieces, colours: np.ndarray, scales: np.ndarray | None
) -> Graph:
    def means_of(planes: np.ndarray) -> np.ndarray:
        sums, bands = np.zeros((len(pieces.areas), len(planes))), usual_bands(len(planes))
        flat, means = planes.reshape(len(planes), -1), np.zeros(sums.shape, np.float32)
        _average(runs.starts, pieces.of_runs, pieces.areas, flat, bands, sums, means)
        return means

    palette = palette_of(means_of(colours))
    if scales is not None:
        palette.scales[1:] = means_of(np.ascontiguousarray(scales[None]))[1:, 0]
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
