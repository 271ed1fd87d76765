"""The image with boundaries drawn on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.image.frame import Frame
from bmsseg.image.value_range import ValueRange
from bmsseg.labels.grid import BlockGrid
from bmsseg.labels.tallies import boundaries

_YELLOW, _CYAN = (255, 255, 0), (0, 255, 255)
_RGB = np.dtype((np.void, 3))  # a pixel as one item, which NumPy assigns far faster than three
_SCREEN = 1000  # pixels along the longer side of an image that is fitted to one
# At least so many lines would fit across one of the mean size. Most regions are far smaller than
# their mean, while objects are alike, and have a background around them.
_WIDTHS_A_REGION, _WIDTHS_AN_OBJECT = 12, 5


class Stain(NamedTuple):
    """The bands that cells grew along, with their black and white."""

    bands: tuple[int, ...]
    values: ValueRange


class Layers(NamedTuple):
    """What an overlay is drawn from. Each is planes × rows × columns."""

    picture: np.ndarray  # uint8 RGB
    labels: np.ndarray
    cells: np.ndarray | None  # around those labels


def outlined(
    layers: Layers, has_background: bool, width: int = 1, in_colours: bool = False
) -> np.ndarray:
    """It draws on the layers' own picture. `in_colours` gives each number a colour of its own."""
    picture, labels, cells = layers
    if in_colours:
        if cells is not None:
            _draw_rims(picture, cells, width, 0.6)
        return _draw_rims(picture, labels, width, 1)
    if cells is not None:
        _draw_boundaries(picture, cells + 1, width, _CYAN)
    return _draw_boundaries(picture, labels + 1 if has_background else labels, width)


def colours_of(numbers: np.ndarray) -> np.ndarray:
    """Bright ones. By the golden angle, numbers that are close get hues that are far apart."""
    hues = 6 * (numbers * 0.618034 % 1)
    pure = (np.abs((hues[:, None] + [0, 4, 2]) % 6 - 3) - 1).clip(0, 1)
    white = 0.1 + 0.15 * (numbers[:, None] % 3)
    return 255 * (white + (1 - white) * pure)


def _draw_rims(picture: np.ndarray, labels: np.ndarray, width: int, light: float) -> np.ndarray:
    """Colour the outermost pixels of each region, so that neighbours each show their own line."""
    rims = np.zeros(labels.shape, bool)
    for step in range(1, width + 1):
        before, after = slice(None, -step), slice(step, None)
        for here, there in (np.s_[:, before], np.s_[:, after]), ((..., before), (..., after)):
            parted = labels[here] != labels[there]
            rims[here] |= parted
            rims[there] |= parted
    rims &= labels != 0
    picture[rims] = light * colours_of(labels[rims])
    return picture


def with_stain(picture: np.ndarray, window: Frame, stain: Stain) -> np.ndarray:
    """The stain in grey, with its dim parts lifted, and the picture in blue."""
    grey = backdrop(window.pixels[..., list(stain.bands)], window.mask, *stain.values[:2]).max(-1)
    grey = (220 * (np.arange(256) / 255) ** 0.6).astype(np.uint8)[grey]
    return np.stack([grey, grey, np.maximum(grey, picture.max(-1))], -1)


def shown_colours(window: Frame, values: ValueRange) -> np.ndarray:
    """A frame, or a window of one, as uint8 RGB."""
    pixels, (low, high, space) = window.chosen_bands(), values
    if shown := list(window.layout.shown):
        pixels = pixels[..., shown]
        low, high = (tuple(end[band] for band in shown) for end in (low, high))
    if space == "decibels":
        pixels, low, high = np.log(np.fmax(pixels, low)), *(tuple(np.log(e)) for e in (low, high))
    return backdrop(pixels, window.mask, low, high)


def backdrop(
    pixels: np.ndarray, mask: np.ndarray | None, low: Sequence[float], high: Sequence[float]
) -> np.ndarray:
    """Any bands as uint8 RGB, black where masked. Of many, each third is averaged to a colour."""
    count = pixels.shape[-1]
    picture = np.empty((*pixels.shape[:-1], 3), np.uint8)
    if pixels.dtype == np.uint8 and count in (1, 3) and {*low} == {0} and {*high} == {255}:
        picture[...] = pixels
    else:
        for colour, bands in enumerate(_bands_by_colour(count)):
            shares = np.zeros(picture.shape[:-1])
            with np.errstate(invalid="ignore", over="ignore"):  # a mask can hide anything
                for band in bands:
                    above = pixels[..., band] - np.float64(low[band])
                    shares += (above / (high[band] - low[band])).clip(0, 1)
                picture[..., colour] = np.rint(shares * (255 / len(bands)))
    if mask is not None:
        picture[~mask] = 0
    return picture


def _bands_by_colour(count: int) -> list[list[int]]:
    few = {1: [[0], [0], [0]], 2: [[0], [1], [0]]}  # grey; magenta and green
    return few.get(count) or [third.tolist() for third in np.array_split(np.arange(count), 3)]


def line_width(grid: BlockGrid, n_regions: int, area: int, has_background: bool) -> int:
    """Wide enough to show when a large image fits a screen, but never smothering the regions.

    They cover `area` pixels. A line stays within a block's halo, so that tiles agree on it.
    """
    planes, rows, columns = (side.stop for side in grid.box)
    region_side = (area / max(n_regions, 1)) ** (1 / 2 if planes == 1 else 1 / 3)
    most = int(region_side / (_WIDTHS_AN_OBJECT if has_background else _WIDTHS_A_REGION))
    halos = grid.halo[1:] if grid.n_blocks > 1 else ()
    return max(min(round(max(rows, columns) / _SCREEN), most, *halos), 1)


def _draw_boundaries(
    picture: np.ndarray, labels: np.ndarray, width: int = 1, colour: tuple[int, ...] = _YELLOW
) -> np.ndarray:
    """Mark, in place, each pixel whose right or lower neighbour lies in another region."""
    lines = np.zeros(labels.shape, bool)
    for here, _, parted in boundaries(labels, (1, 2)):
        lines[here] |= parted
    for step in range(1, width):  # alternately down and right, up and left
        ahead, behind = np.s_[1:, :-1] if step % 2 else np.s_[:-1, 1:]
        lines[:, ahead] |= lines[:, behind]
        lines[..., ahead] |= lines[..., behind]
    marked = np.flatnonzero(lines & (labels != 0))
    picture.reshape(-1).view(_RGB)[marked] = np.array(colour, np.uint8).view(_RGB)
    return picture
