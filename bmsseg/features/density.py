"""Bandwidth factors from local density: wide where like pixels are few, narrow where many."""

from collections.abc import Sequence

import numpy as np

LARGEST_SCALE = 2.0
# The density that keeps the given bandwidths, about that near a clean edge; also the least scale.
_NEUTRAL_DENSITY = 0.7
_PROBES = (0.35, 0.7)  # how far along each axis neighbours are sampled, in bandwidths


def adaptive_scales(colours: np.ndarray, radii: Sequence[float]) -> np.ndarray:
    """Inverse to the density: the share of nearby pixels that lie within one bandwidth."""
    from scipy.ndimage import uniform_filter

    alike, seen = np.zeros((2, *colours.shape[1:]), np.float32)
    for axis, radius in enumerate(radii, 3 - len(radii)):
        for probe in _PROBES:
            gap = max(round(probe * radius), 1)
            here, there = ((..., part, *[slice(None)] * (2 - axis)) for part in np.s_[:-gap, gap:])
            r2 = np.square(colours[here] - colours[there]).sum(0)
            for side in (here, there):
                alike[side] += r2 <= 1 - probe**2
                seen[side] += ~np.isnan(r2)
    patch = [min(2 * round(radius / 2) + 1, 255) for radius in (0, *radii)[-3:]]
    alike, seen = (uniform_filter(count, patch).clip(0) + 1e-3 for count in (alike, seen))
    return np.minimum(_NEUTRAL_DENSITY * seen / alike, LARGEST_SCALE).astype(colours.dtype)
