"""Choose hs for a number of superpixels."""

import math
from dataclasses import replace

import numpy as np

from bmsseg.features.stack import Layout, Stack
from bmsseg.features.value_range import Surveyor
from bmsseg.options import Options

# A superpixel's side, in the kernel's reach. The patches of even a flat image are a little smaller,
# so that any image has enough of them.
_SIDE = 2.5
_SPECK = 0.2  # of the mean area: min_size is at most this


def for_superpixels(options: Options, layout: Layout, survey: Surveyor, reach: float) -> Options:
    """`reach` is the kernel's, in bandwidths."""
    assert options.n_superpixels
    area = max(sum(survey(_pixels_in_use)) / options.n_superpixels, 1)
    options = replace(options, min_size=min(options.min_size, int(_SPECK * area)))
    if options.hs != "auto":
        return options
    extents = np.multiply(layout.shape, layout.spacing)[-layout.ndim :]
    size, side = area * math.prod(layout.spacing[-layout.ndim :]), 0.0
    for axes, extent in zip(range(layout.ndim, 0, -1), sorted(extents), strict=True):
        if (side := size ** (1 / axes)) <= extent:
            break
        size /= extent  # a superpixel spans this axis
    side /= 1 + side / max(extents)  # the frame draws patches inward, and so costs a row of them
    return replace(options, hs=float(f"{side / _SIDE / reach:.3g}"))


def _pixels_in_use(stack: Stack) -> int:
    return math.prod(stack.pixels.shape[:3]) if stack.mask is None else int(stack.mask.sum())
