"""Share out the pixels of regions that hold several markers."""

import numpy as np

from bmsseg.compiled.jit import compiled

_STRIDE = 0.05  # the cost of a step between equal colours, in units of hr squared
_WALL = 1e6  # finite, so that every pixel is reached
_SWEEPS = 4  # more seldom change a pixel, once all are reached
_MOST_SWEEPS = 6  # a slanting or winding region would take one for every few pixels of its length


@compiled
def _sweep(
    places: np.ndarray,
    steps: np.ndarray,
    regions: np.ndarray,
    colours: np.ndarray,
    costs: np.ndarray,
    ways: np.ndarray,
) -> None:
    """Each pixel looks back along the steps, so positive ones go through the places in reverse."""
    for at in range(len(places)):
        here = places[-1 - at if steps[0] > 0 else at]
        for step in steps:
            there = here + step
            if costs[there] + _STRIDE < costs[here] and regions[there] == regions[here]:
                change = 0.0
                for band in range(len(colours)):
                    change += (colours[band, here] - colours[band, there]) ** 2
                cost = costs[there] + _STRIDE + (change if change < _WALL else _WALL)
                if cost < costs[here]:
                    costs[here], ways[here] = cost, there


@compiled
def _flood(
    places: np.ndarray,
    steps: np.ndarray,
    regions: np.ndarray,
    costs: np.ndarray,
    ways: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Each pixel that no sweep has reached goes the shortest way to one that was."""
    count = 0
    for here in places:
        if costs[here] < np.inf:
            queue[count], count = here, count + 1
    for head in range(len(queue)):
        if head == count:
            return
        here = queue[head]
        for step in steps:
            there = here + step
            if costs[there] == np.inf and regions[there] == regions[here]:
                costs[there], ways[there] = costs[here], here
                queue[count], count = there, count + 1


@compiled
def _follow(places: np.ndarray, ways: np.ndarray, owners: np.ndarray) -> None:
    for start in places:
        here = end = start
        while not owners[end]:
            end = ways[end]
        while here != end:
            owners[here], here = owners[end], ways[here]


def nearest_markers(regions: np.ndarray, markers: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """For each pixel of a connected region, the marker that the easiest path within it leads to.

    `regions` is 0 elsewhere. A change of colour makes a path harder. `colours` is bands × planes ×
    rows × columns.
    """
    margins = [(int(length > 1),) * 2 for length in regions.shape]
    padded = np.pad(regions, margins)
    flat, owners = padded.ravel(), np.pad(np.where(regions, markers, 0), margins).ravel()
    planes = np.pad(colours.astype(np.float32, copy=False), [(0, 0), *margins])
    index = np.int32 if padded.size < 2**31 else np.int64  # fresh memory takes much of the time
    costs, ways = np.where(owners != 0, 0.0, np.inf), np.arange(padded.size, dtype=index)
    free = places = ways[(flat != 0) & (owners == 0)]
    steps, sweeps = np.array(padded.strides)[np.array(regions.shape) > 1] // padded.itemsize, 0
    while len(places) and sweeps < _MOST_SWEEPS:
        steps, sweeps = -steps, sweeps + 1
        _sweep(places, steps, flat, planes.reshape(len(planes), -1), costs, ways)
        if sweeps >= _SWEEPS:  # each region is done when all its pixels are reached
            unfinished = np.zeros(flat.max() + 1, bool)
            unfinished[flat[np.isinf(costs) & (flat != 0)]] = True
            places = places[unfinished[flat][places]]
    if len(places):
        _flood(places, np.append(steps, -steps), flat, costs, ways, np.empty_like(free))
    _follow(free, ways, owners)
    return owners[flat != 0]
