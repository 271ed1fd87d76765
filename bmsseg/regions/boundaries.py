"""Where two regions of a label map meet."""

from collections.abc import Iterable, Iterator

import numpy as np

from bmsseg.base.boxes import Box


def boundaries(labels: np.ndarray, axes: Iterable[int]) -> Iterator[tuple[Box, Box, np.ndarray]]:
    """For each axis: the pixels that have a next one, those next ones, and where a boundary parts
    them. The edge of the mask is no boundary."""
    used = labels != 0
    for axis in axes:
        here, there = ((*[slice(None)] * axis, part) for part in np.s_[:-1, 1:])
        yield here, there, (labels[here] != labels[there]) & used[here] & used[there]
