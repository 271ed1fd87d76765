"""All nuclei spread at once, and each pixel goes to the one that reaches it most cheaply."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from bmsseg.compiled.jit import compiled
from bmsseg.compiled.queue import Queue, empty_queue, set_cost

_NOTHING: Any = np.float32(0)  # costs in the queue's own type
_GONE: Any = np.float32(np.inf)


class CostMap(NamedTuple):
    """What a stain means to the cells. All arrays are float32."""

    costs: np.ndarray  # of a step of one pixel, at each pixel
    heights: np.ndarray  # the stain above its background
    floors: np.ndarray  # for each label: it takes no pixel that is lower
    descents: np.ndarray  # for each label: it takes none so far below the highest on its way
    bridges: np.ndarray  # bool: pixels that it may cross all the same


class _Front(NamedTuple):
    owners: np.ndarray
    closed: np.ndarray  # its owner is final, or it may have none
    lengths: np.ndarray  # of the path that led to it
    peaks: np.ndarray  # the highest on that path


def spread(
    nuclei: np.ndarray,
    cost_map: CostMap,
    allowed: np.ndarray,
    sides: tuple[float, ...],
    longest: float,
) -> np.ndarray:
    """The cells, by Dijkstra's algorithm. No path is longer than `longest`."""

    def flat(values: np.ndarray, margin: int = 0) -> np.ndarray:
        return np.pad(values, 1, constant_values=margin).ravel()

    shape = tuple(np.add(nuclei.shape, 2))
    steps = np.array([step for step in product((-1, 0, 1), repeat=nuclei.ndim) if any(step)])
    offsets = steps @ (np.cumprod([1, *shape[:0:-1]])[::-1])
    owners = flat(nuclei)
    front = _Front(owners, flat(~allowed, 1), *np.zeros((2, len(owners)), np.float32))
    padded = cost_map._replace(
        **{n: flat(getattr(cost_map, n)) for n in ("costs", "heights", "bridges")}
    )
    lengths = np.linalg.norm(steps * sides, axis=1).astype(np.float32)
    _spread(front, padded, offsets, lengths, float(longest), empty_queue(len(owners)))
    cells = owners.reshape(shape)[(slice(1, -1),) * nuclei.ndim]
    cells = np.where((cost_map.heights < cost_map.floors[cells]) & (nuclei == 0), 0, cells)
    return _without_holes(cells, allowed)


@compiled
def _spread(
    front: _Front,
    cost_map: CostMap,
    offsets: np.ndarray,
    lengths: np.ndarray,
    longest: float,
    queue: Queue,
) -> None:
    owners, closed, heights = front.owners, front.closed, cost_map.heights
    for pixel in range(len(owners)):
        closed[pixel] |= owners[pixel] > 0
    for pixel in range(len(owners)):
        if not owners[pixel]:
            continue
        for offset in offsets:
            if not closed[pixel + offset]:
                front.peaks[pixel] = -np.inf
                set_cost(queue, pixel, _NOTHING)
                break
    while queue.costs[0] < np.inf:
        pixel, cost = int(queue.items[0]), queue.costs[0]
        set_cost(queue, pixel, _GONE)
        closed[pixel], owner = True, owners[pixel]
        least = max(cost_map.floors[owner], front.peaks[pixel] - cost_map.descents[owner])
        for step in range(len(offsets)):
            ahead, length = pixel + offsets[step], front.lengths[pixel] + lengths[step]
            if closed[ahead] or length > longest:
                continue
            if heights[ahead] < least and not cost_map.bridges[ahead]:
                continue
            total = cost + lengths[step] * (cost_map.costs[pixel] + cost_map.costs[ahead])
            if total < queue.costs[queue.places[ahead]]:
                owners[ahead], front.lengths[ahead] = owner, length
                front.peaks[ahead] = max(front.peaks[pixel], heights[ahead])
                set_cost(queue, ahead, total)


def _without_holes(cells: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """A gap that one cell alone surrounds is part of it, as a vacuole is."""
    gaps, count = ndimage.label(cells == 0)
    lowest, highest = np.full(count + 1, np.iinfo(np.int32).max), np.zeros(count + 1, np.int64)
    for axis in range(cells.ndim):
        gap, cell = np.moveaxis(gaps, axis, 0), np.moveaxis(cells, axis, 0)
        lowest[gap[0]] = lowest[gap[-1]] = 0
        for here, there in ((gap[1:], cell[:-1]), (gap[:-1], cell[1:])):
            beside = (here > 0) & (there > 0)
            np.minimum.at(lowest, here[beside], there[beside])
            np.maximum.at(highest, here[beside], there[beside])
    return cells + (np.where(lowest == highest, highest, 0).astype(np.int32)[gaps] * allowed)
