"""Point clustering as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bmsseg._pickles import pickled_as_data
from bmsseg.base.errors import require
from bmsseg.base.options import KernelName
from bmsseg.base.validation import check_shape, real_array
from bmsseg.meanshift.points import blurring_mean_shift

try:
    from sklearn.base import BaseEstimator, ClusterMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:  # `import *` and `help` must still work; making an instance names the extra
    BaseEstimator, ClusterMixin = type("BaseEstimator", (), {}), type("ClusterMixin", (), {})

_SAMPLE_SIZE = 1500  # points that the bandwidth is estimated from
_LARGEST_SHARE = 0.3  # of the points within one bandwidth: scikit-learn's fixed choice


@pickled_as_data
class BlurringMeanShift(ClusterMixin, BaseEstimator):
    """Cluster by `blurring_mean_shift`, with scikit-learn's interface.

    Parameters
    ----------
    bandwidth : float, or one per feature, optional
        The radius of a truncated kernel. Larger gives fewer clusters. By default it is estimated
        from a sample of the points, in O(n log n) time.
    kernel : str, default "epanechnikov"
        How a neighbour's pull falls with distance.
    max_iter : int, optional
        Stop after this many steps.
    workers : int, optional
        Threads to use; all cores by default.

    Attributes
    ----------
    labels_ : ndarray of shape (n,)
        Each sample's cluster, counted from 0. The numbers do not depend on the order of the rows.
    cluster_centers_ : ndarray of shape (clusters, d)
    bandwidth_ : float or ndarray
        The bandwidth that was used.
    n_iter_ : int
    convergence_ : Convergence

    References
    ----------
    Ryoya Yamasaki and Toshiyuki Tanaka, "Convergence Analysis of Blurring Mean Shift".

    Examples
    --------
    >>> import bmsseg
    >>> X = [[0, 0], [0, 1], [9, 9]]
    >>> bmsseg.BlurringMeanShift(bandwidth=3).fit(X).predict([[1, 1], [8, 8]]).tolist()
    [0, 1]
    """

    def __init__(
        self,
        *,
        bandwidth: ArrayLike | None = None,
        kernel: KernelName = "epanechnikov",
        max_iter: int | None = None,
        workers: int | None = None,
    ) -> None:
        require("sklearn", extra="sklearn", purpose="BlurringMeanShift")
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.max_iter = max_iter
        self.workers = workers

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Cluster the rows of `X`. A row of weight zero only gets a label, as from `predict`.

        Examples
        --------
        >>> import bmsseg
        >>> bmsseg.BlurringMeanShift(bandwidth=3).fit([[0], [1], [9]]).labels_.tolist()
        [0, 0, 1]
        """
        data = validate_data(self, X, dtype=np.float64)
        weights = _as_weights(sample_weight, len(data))
        used = weights > 0
        # Sorted and merged, so that neither row order nor copies in place of weights can matter.
        points, owners = np.unique(data[used], axis=0, return_inverse=True)
        owners = owners.ravel()
        masses = np.bincount(owners, weights[used])
        bandwidth = (
            _estimate_bandwidth(points, masses) if self.bandwidth is None else self.bandwidth
        )
        result = blurring_mean_shift(
            points,
            bandwidth=bandwidth,
            kernel=self.kernel,
            max_iter=self.max_iter,
            weights=masses,
            workers=self.workers,
        )
        self.bandwidth_ = np.array(bandwidth, float)[()]
        self.cluster_centers_ = result.centers
        self.convergence_, self.n_iter_ = result.convergence, result.convergence.steps
        self._tree, self._tree_labels = KDTree(points / self.bandwidth_), result.labels
        self.labels_ = np.empty(len(data), result.labels.dtype)
        self.labels_[used] = result.labels[owners]
        self.labels_[~used] = self._nearest_labels(data[~used])
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The cluster of the nearest training sample: the nearest centre is often another's.

        Examples
        --------
        >>> import bmsseg
        >>> bmsseg.BlurringMeanShift(bandwidth=3).fit([[0], [1], [9]]).predict([[7]]).tolist()
        [1]
        """
        check_is_fitted(self)
        return self._nearest_labels(validate_data(self, X, dtype=np.float64, reset=False))

    def _nearest_labels(self, data: np.ndarray) -> np.ndarray:
        return self._tree_labels[self._tree.query(data / self.bandwidth_)[1]]


def _as_weights(sample_weight: ArrayLike | None, n: int) -> np.ndarray:
    given = 1 if sample_weight is None else sample_weight
    weights = real_array("sample_weight", given).astype(np.float64)
    check_shape("sample_weight", weights, [(), (n,)])
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise ValueError("sample_weight must be finite, not negative, and not all zero")
    return np.broadcast_to(weights, n)


def _estimate_bandwidth(points: np.ndarray, weights: np.ndarray) -> float:
    """The mean radius around a point that holds a given share of the weight.

    The share falls as n^(−1/3), so that the clustering which follows is sub-quadratic too.
    """
    share = min(_LARGEST_SHARE, 1 / np.cbrt(len(points)))
    jitter = np.random.default_rng(0).random(_SAMPLE_SIZE)
    strata, totals = (np.arange(_SAMPLE_SIZE) + jitter) / _SAMPLE_SIZE, np.cumsum(weights)
    picked, counts = np.unique(np.searchsorted(totals, strata * totals[-1]), return_counts=True)
    distances = cdist(points[picked], points[picked])
    radii = np.quantile(distances, share, axis=1, weights=counts, method="inverted_cdf")
    if radii.any():
        return float(np.average(radii, weights=counts))
    # A few heavy points: each is a cluster already.
    return float(distances[distances > 0].min() / 2) if distances.any() else 1.0
