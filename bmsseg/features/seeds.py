"""Turn pixels into weighted points: every pixel by itself, or like pixels of a small tile as one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import (
    MOST_LANES,
    Columns,
    columns_of,
    filled,
    first_true,
    load,
    multiply_add,
    registers,
    store,
    total,
    where,
)

SEED_RADIUS = 0.5  # in bandwidths: a tile's side, and how far a colour may be from its seed's first
_LONGEST_SIDE = 32  # pixels; seeding a tile can cost the square of its area
_STAGGER = 2  # tiles between one shift of the tiling and the next


class Seeds(NamedTuple):
    points: np.ndarray  # position, then colour, in bandwidths
    weights: np.ndarray
    scales: np.ndarray | None
    owners: np.ndarray  # each pixel's seed, counted from 1; 0 where masked


def every_pixel(
    colours: np.ndarray,
    radii: Sequence[float],
    weights: np.ndarray | None,
    scales: np.ndarray | None,
) -> Seeds:
    """One point a pixel. `radii` has the bandwidth in pixels for each spatial axis."""
    used = ~np.isnan(colours[0])
    places = np.nonzero(used)[-len(radii) :]
    positions = [place / radius for place, radius in zip(places, radii, strict=True)]
    points = np.stack([*positions, *colours[:, used]], 1)
    owners = np.zeros(used.shape, np.uint32)
    owners[used] = np.arange(1, len(points) + 1)
    masses = np.ones(len(points)) if weights is None else weights[used]
    return Seeds(points, masses, None if scales is None else scales[used], owners)


@compiled
def _seed_tiles(
    colours: np.ndarray,
    pixel_weights: np.ndarray | None,
    pixel_scales: np.ndarray | None,
    origin: tuple[int, ...],
    sides: tuple[int, ...],
    steps: tuple[float, ...],
    bands: Columns,
    tile: np.ndarray,
    places: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
    scales: np.ndarray,
    owners: np.ndarray,
) -> int:
    """Seed every tile. The tiling is staggered, so that no row or column is always an edge."""
    _, depth, height, width = colours.shape
    count = 0
    for tile_z in range(origin[0] // sides[0], (origin[0] + depth - 1) // sides[0] + 1):
        for tile_y in range(origin[1] // sides[1], (origin[1] + height - 1) // sides[1] + 2):
            for tile_x in range(origin[2] // sides[2], (origin[2] + width - 1) // sides[2] + 2):
                pass
    return count
