"""All nuclei spread at once, and each pixel goes to the one that reaches it most cheaply."""

from itertools import product
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.indexing import look_up
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.labels.pieces import find_pieces, first_runs, runs_of_labels

_OUTSIDE = 2**31 - 1  # as a label
_DEAREST = 2**15  # of a pixel; it bounds the number of buckets


class CostMap(NamedTuple):
    """What a stain means to the cells. All arrays are float32."""

    costs: np.ndarray  # of a step of one pixel, at each pixel; at least 1
    heights: np.ndarray  # the stain above its background
    floors: np.ndarray  # for each label: it takes no pixel that is lower
    descents: np.ndarray  # for each label: it takes none so far below the highest on its way
    bridges: np.ndarray  # bool: pixels that it may cross all the same


class _Front(NamedTuple):
    owners: np.ndarray
    closed: np.ndarray  # its owner is final, or it may have none
    lengths: np.ndarray  # of the path that led to it
    peaks: np.ndarray  # the highest on that path
    totals: np.ndarray  # the cost of that path
    # Each open pixel is in the ring of its total's bucket. The buckets' heads follow the pixels.
    links: np.ndarray  # to the one before, and to the one after


def spread(
    nuclei: np.ndarray,
    cost_map: CostMap,
    allowed: np.ndarray,
    sides: tuple[float, ...],
    longest: float,
) -> np.ndarray:
    """The cells, by Dijkstra's algorithm. No path is longer than `longest`.

    No step costs under 2, so pixels wait in buckets of that width, and need no order within one.
    """

    def flat(values: np.ndarray, margin: int = 0) -> np.ndarray:
        return np.pad(values, 1, constant_values=margin).ravel()

    shape = tuple(np.add(nuclei.shape, 2))
    steps = np.array([step for step in product((-1, 0, 1), repeat=nuclei.ndim) if any(step)])
    offsets = steps @ (np.cumprod([1, *shape[:0:-1]])[::-1])
    owners = flat(nuclei)
    padded = CostMap(
        flat(np.fmin(cost_map.costs, _DEAREST)),
        flat(cost_map.heights),
        cost_map.floors,
        cost_map.descents,
        flat(cost_map.bridges),
    )
    lengths = np.linalg.norm(steps * sides, axis=1).astype(np.float32)
    n_buckets = 2 ** int(lengths.max() * padded.costs.max() + 2).bit_length()
    links = np.arange(len(owners) + n_buckets, dtype=np.uint32).repeat(2).reshape(-1, 2)
    paths, peaks, totals = np.zeros((3, len(owners)), np.float32)
    front = _Front(owners, flat(~allowed | (nuclei > 0), 1), paths, peaks, totals, links)
    _spread(front, padded, offsets, lengths, float(longest))
    cells = owners.reshape(shape)[(slice(1, -1),) * nuclei.ndim]
    cells = np.where((cost_map.heights < cost_map.floors[cells]) & (nuclei == 0), 0, cells)
    return _without_holes(cells, allowed)


@inlined
def _unlink(links: np.ndarray, pixel: np.uint64) -> None:
    before, after = links[pixel, 0], links[pixel, 1]
    links[before, 1], links[after, 0] = after, before


@inlined
def _wait(front: _Front, pixel: np.uint64, total: float) -> None:
    links, n_pixels = front.links, len(front.owners)
    head = np.uint64(n_pixels + (np.int64(total) >> 1 & len(links) - n_pixels - 1))
    last, front.totals[pixel] = links[head, 0], total
    links[pixel, 0], links[pixel, 1], links[last, 1], links[head, 0] = last, head, pixel, pixel


@compiled
def _spread(
    front: _Front, cost_map: CostMap, offsets: np.ndarray, lengths: np.ndarray, longest: float
) -> None:
    owners, closed, links, heights = front.owners, front.closed, front.links, cost_map.heights
    n_waiting, head = 0, len(owners)
    for start in range(len(owners)):
        for offset in offsets[: len(offsets) * (owners[start] > 0)]:
            if not closed[start + offset]:
                front.peaks[start], n_waiting = -np.inf, n_waiting + 1
                _wait(front, np.uint64(start), front.totals[start])
                break
    while n_waiting:
        pixel = np.uint64(links[head, 1])
        if pixel == head:
            head = head + 1 if head + 1 < len(links) else len(owners)
            continue
        _unlink(links, pixel)
        closed[pixel], owner, n_waiting = True, owners[pixel], n_waiting - 1
        least = max(cost_map.floors[owner], front.peaks[pixel] - cost_map.descents[owner])
        for step in range(len(offsets)):
            ahead, length = (
                np.uint64(np.int64(pixel) + offsets[step]),
                front.lengths[pixel] + lengths[step],
            )
            if closed[ahead] or length > longest:
                continue
            if heights[ahead] < least and not cost_map.bridges[ahead]:
                continue
            total = front.totals[pixel] + lengths[step] * (
                cost_map.costs[pixel] + cost_map.costs[ahead]
            )
            if not owners[ahead] or total < front.totals[ahead]:
                n_waiting += not owners[ahead]
                _unlink(links, ahead)
                _wait(front, ahead, total)
                owners[ahead], front.lengths[ahead] = owner, length
                front.peaks[ahead] = max(front.peaks[pixel], heights[ahead])


def _without_holes(cells: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """A gap that one cell alone surrounds is part of it, as a vacuole is."""
    runs = runs_of_labels(np.pad(cells + 1, 1, constant_values=_OUTSIDE))
    pieces, values = find_pieces(runs), runs.values.astype(np.int64) - 1
    of_pieces = values[first_runs(pieces.of_runs, len(pieces.areas))]
    gaps, beside = np.concatenate([pieces.edges, pieces.edges[:, ::-1]]).T
    lowest, highest = np.full(len(of_pieces), _OUTSIDE), np.zeros(len(of_pieces), np.int64)
    np.minimum.at(lowest, gaps, of_pieces[beside])
    np.maximum.at(highest, gaps, of_pieces[beside])
    enclosed = (of_pieces == 0) & (lowest == highest) & (highest < _OUTSIDE - 1)
    filling = look_up(np.where(enclosed, highest, 0).astype(np.int32)[pieces.of_runs], runs.raster)
    return cells + filling.reshape(np.add(cells.shape, 2))[(slice(1, -1),) * cells.ndim] * allowed
