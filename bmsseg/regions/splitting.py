"""Cut regions that are too large for `max_size` along a grid."""

import math
from collections.abc import Iterator

import numpy as np

from bmsseg.base.boxes import Box


def draft_limit(min_size: int, max_size: int) -> int:
    """How large regions may grow before cleaning, so that few have to be cut after it."""
    return max(next(size_limits(min_size, max_size)) * 7 // 8, 1)


def size_limits(min_size: int, max_size: int) -> Iterator[int]:
    """Ever smaller sizes to cut regions to, each leaving more room to absorb specks."""
    limit = max(max_size - 2 * min_size, max_size // 2, 1)
    while limit > max(min_size, 1):
        yield limit
        limit = limit * 2 // 3
    yield max(min_size, 1)


def split_large(labels: np.ndarray, box: Box, limit: int) -> np.ndarray:
    """Twice each label, plus 1 in every other cell of a large region. `labels` covers `box`."""
    large = np.bincount(labels.ravel()) > min(limit, labels.size)
    large[0] = False
    if not large.any():
        return 2 * labels
    sides = _cell_sides(labels.shape, limit)
    places = np.ogrid[box]
    # Cells that share a face differ in the parity of their places.
    parity = sum(place // side for place, side in zip(places, sides, strict=True)) % 2
    return (2 * labels + parity * large[labels]).astype(np.uint32)


def _cell_sides(shape: tuple[int, ...], limit: int) -> list[int]:
    """Sides of a cell as nearly square and as large as the limit allows."""
    sides = [1, 1, 1]
    for done, axis in enumerate(np.argsort(shape, stable=True)):
        room = limit // math.prod(sides)
        sides[axis] = max(min(int(room ** (1 / (3 - done)) + 1e-9), shape[axis]), 1)
    return sides
