"""A queue of borders by their changing costs: a binary heap that knows each one's place."""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled


class Queue(NamedTuple):
    costs: np.ndarray  # by place in the heap; a border that is gone costs infinity
    borders: np.ndarray  # by place in the heap
    places: np.ndarray  # by border


def empty_queue(count: int) -> Queue:
    borders = np.arange(count, dtype=np.int32)
    return Queue(np.full(count, np.inf, np.float32), borders, borders.copy())


@compiled
def set_cost(queue: Queue, border: int, cost: float) -> None:
    costs, borders, places = queue
    place = np.int64(places[border])
    while place > 0 and cost < costs[(place - 1) >> 1]:
        above = (place - 1) >> 1
        costs[place], borders[place] = costs[above], borders[above]
        places[borders[place]], place = place, above
    while 2 * place + 1 < len(costs):
        below = 2 * place + 1
        below += below + 1 < len(costs) and costs[below + 1] < costs[below]
        if costs[below] >= cost:
            break
        costs[place], borders[place] = costs[below], borders[below]
        places[borders[place]], place = place, below
    costs[place], borders[place], places[border] = cost, border, place
