"""Replace points that have come together by one that carries their weight."""

import numpy as np

from bmsseg.compiled.jit import compiled
from bmsseg.core.cloud import Cloud


@compiled
def _fuse(
    points: np.ndarray,
    weights: np.ndarray,
    scales: np.ndarray | None,
    partners: np.ndarray,
    survivors: np.ndarray,
    absorbed: np.ndarray,
) -> int:
    n_survivors = n_absorbed = 0
    for i in range(len(partners)):
        partner = partners[i]
        # A partner that itself moves on is not followed: chains could reach arbitrarily far.
        stays = (partner == i) | (partners[partner] != partner)
        partners[i] = i if stays else partner
        survivors[np.uint64(n_survivors)] = absorbed[np.uint64(n_absorbed)] = i
        n_survivors, n_absorbed = n_survivors + stays, n_absorbed + (not stays)
    for index in range(n_absorbed):
        point = absorbed[index]
        keeper = partners[point]
        weights[keeper] += weights[point]
        share = weights[point] / weights[keeper]
        for k in range(points.shape[1]):
            points[keeper, k] += share * (points[point, k] - points[keeper, k])
        if scales is not None:
            scales[keeper] += share * (scales[point] - scales[keeper])
    return n_survivors


def fuse(cloud: Cloud, partners: np.ndarray) -> np.ndarray:
    """Fuse points into their partners, in place, and list the survivors.

    Afterwards `partners` holds the survivor that stands for each point.
    """
    survivors, absorbed = np.empty_like(partners), np.empty_like(partners)
    return survivors[: _fuse(*cloud, partners, survivors, absorbed)]
