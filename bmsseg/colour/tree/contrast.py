"""The criterion that needs no training, for any bands and for volumes.

A border is costly where it is sharp and short, and where the regions are large, calm and unlike.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.labels.tallies import AREA, LENGTH, Tally, crossings, local_numbers, tally

_TEXTURE, _MEANS = 1, 2  # columns over regions; the bands' squares follow their means
_NARROW_STEP, _WIDE_STEP = 1, 2  # columns over borders
_WIDE = 3  # samples on each side of a border

# Colours are measured in tens of hr. Chroma counts double, as shading does not change it.
COLOUR_UNIT, CHROMA_GAIN = 10.0, 2.0
# Round numbers, chosen on BSDS500 and on farm fields. The floors keep a perfectly flat area from
# counting infinitely.
_SMALLER_SIZE, _LARGER_SIZE, _NARROW_SHARPNESS, _WIDE_SHARPNESS = 0.38, 0.1, 0.8, 0.6
_UNLIKENESS, _CONTACT, _ENCLOSURE, _CALM = 0.55, 0.35, 0.2, 0.6
_UNLIKE_TEXTURES, _UNLIKE_SPREADS = 3, 4  # beside unlike means
_STEP_FLOOR, _VARIANCE_FLOOR, _TEXTURE_FLOOR, _UNLIKENESS_FLOOR = 0.002, 0.03**2, 0.02, 0.13**2
_OFFSET = 3.16  # puts the best cut of `val` at level 0.5


class Contrast(NamedTuple):
    pixels: float  # in the whole image
    ndim: int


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
                    row[np.uint64(_MEANS + band)] += value
                    row[np.uint64(_MEANS + n_bands + band)] += value * value
                row[AREA] += 1
                # The root tames edges; beside a masked pixel the energy is NaN.
                row[_TEXTURE] += np.sqrt(np.sqrt(np.float32(energy))) if energy > 0 else 0.0


@compiled
def _measure_steps(
    colours: np.ndarray,
    pixels: np.ndarray,
    places: np.ndarray,
    length: int,
    stride: int,
    gap: int,
    out: np.ndarray,
) -> None:
    """The step from each pixel to the next along an axis, on which it has the given place."""
    for i in range(len(pixels)):
        narrow2 = wide2 = 0.0
        for band in range(len(colours)):
            narrow, wide = colours[band, pixels[i] + stride] - colours[band, pixels[i]], 0.0
            for sample in range(_WIDE):
                before = pixels[i] - stride * min(sample * gap, places[i])
                after = pixels[i] + stride * min(1 + sample * gap, length - 1 - places[i])
                wide += colours[band, after] - colours[band, before]
            narrow2, wide2 = narrow2 + narrow * narrow, wide2 + (wide / _WIDE) ** 2
        out[LENGTH, i], out[_NARROW_STEP, i] = 1, math.sqrt(narrow2)
        out[_WIDE_STEP, i] = math.sqrt(wide2 if wide2 >= 0 else narrow2)  # NaN near a mask


def gather(
    colours: np.ndarray, core: Box, labels: np.ndarray, gap: int, faces: Sequence[float]
) -> tuple[Tally, Tally]:
    """Sums over the box `core` of `colours`, sampling `gap` pixels apart.

    `labels` covers the box, and one more layer where another block follows. `faces` has the area
    of a pixel's face across each axis.
    """
    shape, corner = colours[0][core].shape, tuple(side.start for side in core)
    present, numbers = local_numbers(labels[tuple(map(slice, shape))])
    sums = np.zeros((len(present), _MEANS + 2 * len(colours)))
    _add_up(colours, corner, gap, numbers, sums)
    keys, columns, flat = [], [], colours.reshape(len(colours), -1)
    for axis, face in enumerate(faces):
        found = crossings(labels, shape, axis)
        z, y, x = places = list(map(np.add, found.places, corner))
        pixels = (z * colours.shape[2] + y) * colours.shape[3] + x
        length, stride = colours.shape[axis + 1], math.prod(colours.shape[axis + 2 :])
        steps = np.empty((3, len(pixels)))
        _measure_steps(flat, pixels, places[axis], length, stride, gap, steps)
        keys.append(found.keys)
        columns.append(face * steps)
    return Tally(present, sums), tally(np.concatenate(keys), np.hstack(columns))


@inlined
def _mean_and_spread(sums: np.ndarray, band: int, n_bands: int) -> tuple[float, float]:
    mean = sums[_MEANS + band] / sums[AREA]
    variance = sums[_MEANS + n_bands + band] / sums[AREA] - mean * mean
    return mean, math.sqrt(max(variance, 0.0) + _VARIANCE_FLOOR)


@inlined
def _unlikeness(small: np.ndarray, large: np.ndarray) -> float:
    """How far apart two regions' colours and textures are, for their spread."""
    n_bands = (len(small) - _MEANS) // 2
    first, second = small[_TEXTURE] / small[AREA], large[_TEXTURE] / large[AREA]
    total = _UNLIKE_TEXTURES * ((first - second) / (first + second + _TEXTURE_FLOOR)) ** 2
    for band in range(n_bands):
        mean, spread = _mean_and_spread(small, band, n_bands)
        other_mean, other_spread = _mean_and_spread(large, band, n_bands)
        apart = (mean - other_mean) ** 2 + _UNLIKE_SPREADS * (spread - other_spread) ** 2
        total += apart / (spread**2 + other_spread**2)
    return total


@inlined
def contrast_cost(
    small: np.ndarray,
    large: np.ndarray,
    border: np.ndarray,
    perimeters: tuple[float, float],
    contrast: Contrast,
) -> float:
    length, log_area = border[LENGTH], math.log(small[AREA])
    narrow, wide = border[_NARROW_STEP] / length, border[_WIDE_STEP] / length
    texture = small[_TEXTURE] / small[AREA] + large[_TEXTURE] / large[AREA]
    return (
        _OFFSET
        + _SMALLER_SIZE * math.log(small[AREA] / contrast.pixels) * 2 / contrast.ndim
        + _LARGER_SIZE * math.log(large[AREA] / contrast.pixels) * 2 / contrast.ndim
        + _NARROW_SHARPNESS * math.log(narrow + _STEP_FLOOR)
        + _WIDE_SHARPNESS * math.log(wide + _STEP_FLOOR)
        + _UNLIKENESS * math.log(_unlikeness(small, large) + _UNLIKENESS_FLOOR)
        - _CALM * math.log(texture + _TEXTURE_FLOOR)
        - _CONTACT * (math.log(length) - log_area * (1 - 1 / contrast.ndim))
        - _ENCLOSURE * math.log(length / max(min(perimeters), length))
    )
