"""Group points that lie close together, without moving them."""

import numpy as np

from bmsseg.core.cloud import Cloud
from bmsseg.core.fuse import fuse
from bmsseg.core.grid import find_neighbourhoods, lay_grid, widest_axes
from bmsseg.core.kernels import KERNELS
from bmsseg.core.step import shift


def group(cloud: Cloud, radius: float) -> tuple[Cloud, np.ndarray]:
    """Fuse points until no two are within `radius`; also say which group each point joined."""
    cloud = Cloud(cloud.points, cloud.weights)
    low, high = cloud.points.min(0), cloud.points.max(0)
    grid = lay_grid(low, high, widest_axes(low, high, radius), radius)
    owners = survivors = np.arange(len(cloud.points), dtype=np.uint32)
    while True:
        near = find_neighbourhoods(cloud, survivors, grid)
        cloud, owners = near.cloud, near.places[owners]
        partners = shift(near, KERNELS["epanechnikov"], radius, radius, workers=1).partners
        survivors = fuse(cloud, partners)
        if len(survivors) == len(partners):
            return cloud, owners
        owners = partners[owners]
