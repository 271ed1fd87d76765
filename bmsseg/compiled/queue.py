"""A queue of items by their changing costs: a binary heap that knows each one's place."""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled


class Queue(NamedTuple):
    costs: np.ndarray  # by place in the heap; an item that is gone costs infinity
    items: np.ndarray  # by place in the heap
    places: np.ndarray  # by item


def empty_queue(count: int) -> Queue:
    items = np.arange(count, dtype=np.int32)
    return Queue(np.full(count, np.inf, np.float32), items, items.copy())


@compiled
def set_cost(queue: Queue, item: int, cost: float) -> None:
    costs, items, places = queue
    place = np.int64(places[item])
    while place > 0 and cost < costs[(place - 1) >> 1]:
        above = (place - 1) >> 1
        costs[place], items[place] = costs[above], items[above]
        places[items[place]], place = place, above
    while 2 * place + 1 < len(costs):
        below = 2 * place + 1
        below += below + 1 < len(costs) and costs[below + 1] < costs[below]
        if costs[below] >= cost:
            break
        costs[place], items[place] = costs[below], items[below]
        places[items[place]], place = place, below
    costs[place], items[place], places[item] = cost, item, place
