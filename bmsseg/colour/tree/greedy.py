"""Merge the two regions whose border costs least, again and again.

Each region lists its borders as linked *ends*: border b has the ends 2b and 2b + 1.
"""

from typing import NamedTuple

import numpy as np

from bmsseg.colour.tree.contrast import Contrast, contrast_cost
from bmsseg.colour.tree.learned import Perceptron, learned_cost
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.queue import Queue, empty_queue, set_cost
from bmsseg.labels.tallies import AREA, LENGTH

# All of a region's borders are priced anew when it has grown by this factor. In between, a border
# is priced anew when it changes or comes up, so that a sky with countless neighbours stays cheap.
_GROWTH = 1.1
_MERGES_PER_CALL = 20_000  # between calls, Ctrl-C is heard
_NONE = -1


class Merger(NamedTuple):
    regions: np.ndarray  # sums, by label
    perimeters: np.ndarray
    priced_at: np.ndarray  # the region's area when all its borders were last priced
    first_ends: np.ndarray
    borders: np.ndarray  # sums
    owners: np.ndarray  # the region of each end; 0 once the border is gone
    next_ends: np.ndarray
    queue: Queue
    max_size: float


@compiled
def _price(
    state: Merger, border: int, perceptron: Perceptron | None, contrast: Contrast | None
) -> float:
    small, large = state.owners[2 * border], state.owners[2 * border + 1]
    if state.regions[small, AREA] > state.regions[large, AREA]:
        small, large = large, small
    cost = np.inf
    if state.regions[small, AREA] + state.regions[large, AREA] <= state.max_size:
        sums = state.regions[small], state.regions[large], state.borders[border]
        perimeters = state.perimeters[small], state.perimeters[large]
        if perceptron is not None:
            cost = learned_cost(sums[0], sums[1], sums[2], perimeters, perceptron)
        if contrast is not None:
            cost = contrast_cost(sums[0], sums[1], sums[2], perimeters, contrast)
    return np.float32(cost)  # type: ignore[return-value]


@inlined
def _drop(state: Merger, border: int) -> None:
    state.owners[2 * border] = state.owners[2 * border + 1] = 0
    set_cost(state.queue, border, np.float32(np.inf))  # type: ignore[arg-type]


@inlined
def _following(state: Merger, end: int) -> int:
    """The next end of the same region, unlinking those that are gone."""
    following = state.next_ends[end]
    while following != _NONE and state.owners[following] == 0:
        following = state.next_ends[following]
    state.next_ends[end] = following
    return following


@inlined
def _border_between(state: Merger, first: int, second: int) -> int:
    if state.perimeters[second] < state.perimeters[first]:  # likely the shorter list
        first, second = second, first
    end = state.first_ends[first]
    while end != _NONE and state.owners[end ^ 1] != second:
        end = _following(state, end)
    return end >> 1


@compiled
def _merge(
    state: Merger, keeper: int, other: int, perceptron: Perceptron | None, contrast: Contrast | None
) -> None:
    for column in range(state.regions.shape[1]):
        state.regions[keeper, column] += state.regions[other, column]
    refresh = state.regions[keeper, AREA] > _GROWTH * state.priced_at[keeper]
    end = state.first_ends[other]
    while end != _NONE:
        following, neighbour = state.next_ends[end], state.owners[end ^ 1]
        if neighbour != 0:
            border = _border_between(state, keeper, neighbour)
            if border == _NONE:
                border, state.owners[end] = end >> 1, keeper
                state.next_ends[end], state.first_ends[keeper] = state.first_ends[keeper], end
            else:
                for column in range(state.borders.shape[1]):
                    state.borders[border, column] += state.borders[end >> 1, column]
                _drop(state, end >> 1)
            if not refresh:
                set_cost(state.queue, border, _price(state, border, perceptron, contrast))
        end = following
    if refresh:
        state.priced_at[keeper] = state.regions[keeper, AREA]
        end = state.first_ends[keeper]
        while end != _NONE:
            if state.owners[end] != 0:
                set_cost(state.queue, end >> 1, _price(state, end >> 1, perceptron, contrast))
            end = _following(state, end)


@compiled
def _start(state: Merger, perceptron: Perceptron | None, contrast: Contrast | None) -> None:
    for end in range(len(state.owners)):
        owner = state.owners[end]
        state.next_ends[end], state.first_ends[owner] = state.first_ends[owner], end
        state.perimeters[owner] += state.borders[end >> 1, LENGTH]
    for border in range(len(state.borders)):
        set_cost(state.queue, border, _price(state, border, perceptron, contrast))


@compiled
def _advance(
    state: Merger,
    perceptron: Perceptron | None,
    contrast: Contrast | None,
    pairs: np.ndarray,
    costs: np.ndarray,
) -> int:
    count = 0
    while count < len(pairs) and state.queue.costs[0] < np.inf:
        border = np.int64(state.queue.items[0])
        cost = _price(state, border, perceptron, contrast)  # type: ignore[arg-type]
        if cost > state.queue.costs[0]:
            set_cost(state.queue, border, cost)  # type: ignore[arg-type]
            continue
        keeper, other = state.owners[2 * border], state.owners[2 * border + 1]
        if state.regions[keeper, AREA] < state.regions[other, AREA]:
            keeper, other = other, keeper
        state.perimeters[keeper] += state.perimeters[other] - 2 * state.borders[border, LENGTH]
        _drop(state, border)  # type: ignore[arg-type]
        _merge(state, keeper, other, perceptron, contrast)
        pairs[count, 0], pairs[count, 1], costs[count] = keeper, other, cost
        count += 1
    return count


def _by_kind(criterion: Perceptron | Contrast) -> tuple[Perceptron | None, Contrast | None]:
    """Compiled code leaves out the criterion that is None."""
    return (criterion, None) if isinstance(criterion, Perceptron) else (None, criterion)


def start_merging(
    regions: np.ndarray,
    ends: np.ndarray,
    borders: np.ndarray,
    criterion: Perceptron | Contrast,
    max_size: int | None,
) -> Merger:
    """Price every border. The sums are used up by the merges that follow."""
    state = Merger(
        regions,
        np.zeros(len(regions)),
        regions[:, AREA].copy(),
        np.full(len(regions), _NONE, np.int64),
        borders,
        ends.ravel().astype(np.int32),
        np.empty(ends.size, np.int64),
        empty_queue(len(borders)),
        float(max_size or np.inf),
    )
    _start(state, *_by_kind(criterion))
    return state


def merge(
    state: Merger, criterion: Perceptron | Contrast, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Make up to `most` merges: the larger and the smaller region of each, and its cost."""
    pairs, costs = np.empty((most, 2), np.uint32), np.empty(most, np.float32)
    done = 0
    while done < most and len(state.borders) and state.queue.costs[0] < np.inf:
        part = slice(done, done + _MERGES_PER_CALL)
        done += _advance(state, *_by_kind(criterion), pairs[part], costs[part])
    return pairs[:done], costs[:done]
