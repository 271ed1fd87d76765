"""Share out the pixels of a region that holds several markers."""

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.compiled.sets import find

_STRIDE = 0.05  # the cost of a step between equal colours, in units of hr squared
_WALL = 1e6  # finite, so that every pixel is reached
_SWEEPS = 4  # more seldom change a pixel, once all are reached


@compiled
def _sweep(
    places: np.ndarray, steps: np.ndarray, colours: np.ndarray, costs: np.ndarray, ways: np.ndarray
) -> None:
    for here in places:
        for step in steps:
            there = here + step
            if costs[there] + _STRIDE < costs[here]:
                change = 0.0
                for band in range(len(colours)):
                    change += (colours[band, here] - colours[band, there]) ** 2
                cost = costs[there] + _STRIDE + (change if change < _WALL else _WALL)
                if cost < costs[here]:
                    costs[here], ways[here] = cost, there


@compiled
def _follow(places: np.ndarray, ways: np.ndarray, owners: np.ndarray) -> None:
    for here in places:
        owners[here] = owners[find(ways, here)]


def nearest_markers(inside: np.ndarray, markers: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """For each pixel of one connected region, the marker that the easiest path within it leads to.

    A change of colour makes a path harder. `colours` is bands × planes × rows × columns.
    """
    margins = [(int(length > 1),) * 2 for length in inside.shape]
    padded = np.pad(inside, margins)
    owners = np.pad(np.where(inside, markers, 0), margins).ravel()
    planes = np.pad(colours.astype(np.float32, copy=False), [(0, 0), *margins])
    costs, ways = np.where(owners != 0, 0.0, np.inf), np.arange(padded.size, dtype=np.uint32)
    places = np.flatnonzero(padded.ravel() & (owners == 0))
    steps, sweeps = np.array(padded.strides)[np.array(inside.shape) > 1], 0
    while sweeps < _SWEEPS or np.isinf(costs.take(places)).any():
        steps, sweeps = -steps, sweeps + 1
        _sweep(places, steps, planes.reshape(len(planes), -1), costs, ways)
        places = places[::-1].copy()
    _follow(places, ways, owners)
    return owners[padded.ravel()]
