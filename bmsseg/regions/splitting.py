"""Cut clusters that are too large for `max_size` along a grid."""

import math

import numpy as np

from bmsseg.lattice import Box


def split_large(clusters: np.ndarray, core: Box, min_size: int, max_size: int) -> np.ndarray:
    """Give the parts of large clusters values of their own. `clusters` covers the box `core`."""
    limit = max(max_size - 2 * min_size, max_size // 2, 1)  # leaves room to absorb specks
    large = np.bincount(clusters.ravel()) > min(limit, clusters.size)
    large[0] = False
    if not large.any():
        return clusters
    sides = _cell_sides(clusters.shape, limit)
    places = np.ogrid[core]
    # Cells that share a face differ in the parity of their places.
    parity = sum(place // side for place, side in zip(places, sides, strict=True)) % 2
    return (2 * clusters + parity * large[clusters]).astype(np.uint32)


def _cell_sides(shape: tuple[int, ...], limit: int) -> list[int]:
    """Sides of a cell as nearly square and as large as the limit allows."""
    sides = [1, 1, 1]
    for done, axis in enumerate(np.argsort(shape, stable=True)):
        room = limit // math.prod(sides)
        sides[axis] = max(min(int(room ** (1 / (3 - done)) + 1e-9), shape[axis]), 1)
    return sides
