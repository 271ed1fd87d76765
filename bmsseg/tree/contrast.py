"""The criterion that needs no training, for any bands and for volumes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.lattice import Box
from bmsseg.tree.statistics import AREA, LENGTH, Tally, crossings, local_numbers, tally

TEXTURE, MEANS = 1, 2  # columns over regions; the bands' squares follow their means
STEP, WIDE = 1, 2


class Contrast(NamedTuple):
    log_size: float
    k: np.ndarray


@compiled
def _add_up(
    colours: np.ndarray, corner: tuple[int, ...], gap: int, numbers: np.ndarray, sums: np.ndarray
) -> None:
    n_bands, _, height, width = colours.shape
    for z in range(numbers.shape[0]):
        for y in range(numbers.shape[1]):
            at_z, at_y = np.uint64(z + corner[0]), np.uint64(y + corner[1])
            below = np.uint64(min(y + corner[1] + gap, height - 1))
            for x in range(numbers.shape[2]):
                row, at_x = sums[numbers[z, y, x]], np.uint64(x + corner[2])
                right = np.uint64(min(x + corner[2] + gap, width - 1))
                energy = 0.0
                for band in range(n_bands):
                    value = np.float64(colours[band, at_z, at_y, at_x])
                    down = colours[band, at_z, below, at_x] - value
                    across = colours[band, at_z, at_y, right] - value
                    energy += down * down + across * across
                    row[np.uint64(MEANS + band)] += value
                    row[np.uint64(MEANS + n_bands + band)] += value * value
                row[AREA] += 1
                row[TEXTURE] += math.sqrt(math.sqrt(energy)) if energy > 0 else 0.0


def gather(
    colours: np.ndarray, core: Box, labels: np.ndarray, gap: int, faces: Sequence[float], ww=(1,3)
) -> tuple[Tally, Tally]:
    shape = colours[0][core].shape
    present, numbers = local_numbers(labels[tuple(map(slice, shape))])
    sums = np.zeros((len(present), MEANS + 2 * len(colours)))
    _add_up(colours, tuple(side.start for side in core), gap, numbers, sums)
    keys, columns = [], []
    for axis, face in enumerate(faces):
        found = crossings(labels, shape, axis)
        places = [place + side.start for place, side in zip(found.places, core, strict=True)]
        def at(offset):
            moved = list(places)
            moved[axis] = (places[axis] + offset).clip(0, colours.shape[axis + 1] - 1)
            return colours[:, moved[0], moved[1], moved[2]]
        steps = [np.sqrt(np.square(sum(at(1+o*gap) - at(-o*gap) for o in range(w))/w).sum(0)) for w in ww]
        keys.append(found.keys)
        columns.append(face * np.nan_to_num([np.ones(len(found.keys)), *steps]))
    return Tally(present, sums), tally(np.concatenate(keys), np.hstack(columns))


@inlined
def contrast_cost(
    small: np.ndarray,
    large: np.ndarray,
    border: np.ndarray,
    perimeters: tuple[float, float],
    contrast: Contrast,
) -> float:
    k = contrast.k
    n_bands = (len(small) - MEANS) // 2
    apart = overlap = spread = 0.0
    for band in range(MEANS, MEANS + n_bands):
        first, second = small[band] / small[AREA], large[band] / large[AREA]
        v1 = max(small[band + n_bands] / small[AREA] - first * first, 0) + k[0]**2
        v2 = max(large[band + n_bands] / large[AREA] - second * second, 0) + k[0]**2
        apart += (first - second) ** 2
        overlap += (first - second) ** 2 / (v1 + v2) + k[1] * (math.sqrt(v1)-math.sqrt(v2))**2/(v1+v2)
    t1, t2 = small[TEXTURE] / small[AREA], large[TEXTURE] / large[AREA]
    return (
        k[2] * (math.log(small[AREA]) - contrast.log_size + 5)
        + k[3] * math.log(border[STEP] / border[LENGTH] + 0.005)
        + k[4] * math.log(border[WIDE] / border[LENGTH] + 0.005)
        + k[5] * math.log(overlap + k[6] * ((t1 - t2) / (t1 + t2 + 0.02)) ** 2 + k[7]**2)
        + k[8] * math.log(apart + 0.02**2)
        + k[9] * math.log(border[LENGTH] / max(min(perimeters), border[LENGTH]))
        + k[10] * math.log(min(t1, t2) + 0.02)
        + k[11] * (math.log(large[AREA]) - contrast.log_size + 3)
        + k[12] * math.log(max(t1, t2) + 0.02)
        + k[13] * math.log(border[LENGTH] / math.sqrt(small[AREA]))
    )
