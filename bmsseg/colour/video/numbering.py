"""Give each region of a frame the number that it had in the frame before, or else a new one."""

from typing import NamedTuple

import numpy as np

from bmsseg.colour.video.motion import cell_labels
from bmsseg.labels.graph import Palette
from bmsseg.meanshift.convergence import Convergence

# A region that is found again has leapt at most so many of its sides, and changed by so many hr.
_LONGEST_LEAP, _SAME_COLOUR = 5, 0.5
_FEWEST_CELLS, _MOST_SOUGHT = 4, 200


class Regions(NamedTuple):
    """Those of one frame. Each is connected."""

    labels: np.ndarray  # uint32, from 1
    palette: Palette
    numbers: np.ndarray  # what the user sees for each label
    last_number: int  # that has been given, in this frame or before
    convergence: Convergence  # of the last mean shift


def all_numbered(before: Regions, now: Regions) -> Regions:
    """`now` has 0 for each region that has inherited no number."""
    _find_again(before, now)
    new = np.flatnonzero(now.numbers == 0)[1:]
    now.numbers[new] = before.last_number + 1 + np.arange(len(new))
    return now._replace(last_number=before.last_number + len(new))


def inherited(
    numbers: np.ndarray, areas: np.ndarray, regions: np.ndarray, count: int
) -> np.ndarray:
    """For each region, a number of one of its patches, or 0. Larger patches claim first."""
    old = np.flatnonzero(numbers)
    claims = old[_best_claims(-areas[old], regions[old], numbers[old])]
    of_regions = np.zeros(count, np.int32)
    of_regions[regions[claims]] = numbers[claims]
    return of_regions


def _best_claims(costs: np.ndarray, *sides: np.ndarray) -> np.ndarray:
    """Of some pairs, cheap ones that have no member in common."""
    claims = np.argsort(costs, stable=True)
    for members in sides:
        claims = claims[np.sort(np.unique(members[claims], return_index=True)[1])]
    return claims


def _find_again(before: Regions, now: Regions) -> None:
    """A thing may outrun the flow. Give its number to a new region of its colour and size."""
    gone, gone_sizes, gone_places = _large(before, ~np.isin(before.numbers, now.numbers))
    new, sizes, places = _large(now, now.numbers == 0)
    steps = np.linalg.norm(places[:, None] - gone_places, axis=-1) / np.sqrt(gone_sizes)
    near = (steps < _LONGEST_LEAP) & (np.abs(np.log2(sizes[:, None] / gone_sizes)) < 1)
    steps, (takers, givers) = steps[near], np.nonzero(near)
    takers, givers = new[takers], gone[givers]
    gaps = np.linalg.norm(now.palette.colours[takers] - before.palette.colours[givers], axis=1)
    steps, takers, givers = (each[gaps < _SAME_COLOUR] for each in (steps, takers, givers))
    claims = _best_claims(steps, takers, givers)
    now.numbers[takers[claims]] = before.numbers[givers[claims]]


def _large(regions: Regions, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The largest few of the chosen labels, with their areas and their centres, in cells."""
    cells = cell_labels(regions.labels)
    places = np.flatnonzero(chosen.take(cells) & (cells > 0))
    areas = np.bincount(own := cells.take(places))
    labels = np.argsort(-areas, stable=True)[:_MOST_SOUGHT]
    labels = labels[areas[labels] >= _FEWEST_CELLS]
    sums = [np.bincount(own, along)[labels] for along in np.divmod(places, cells.shape[1])]
    return labels, areas[labels], np.transpose(sums / areas[labels])
