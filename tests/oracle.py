"""Blurring mean shift straight from its formulas, in O(n²) NumPy. Shares nothing with bmsseg.

Points are in units of the bandwidth. `weights` and `scales` are one per point, or n × n.
"""

import numpy as np

RIM = 1e-12  # on r²: a distance of exactly one bandwidth counts as inside


def _truncated(function):
    return lambda r: np.where(r**2 <= 1 + RIM, function(np.where(r**2 < 1 - RIM, r, 1)), 0.0)


def _power(p):
    return (
        _truncated(lambda r: (1 - r**2) ** p),
        _truncated(lambda r: 2 * p * (1 - r**2) ** (p - 1)),
    )


def _logistic(r):
    s = np.minimum(r / np.sqrt(2), 700)
    return 1 / (np.exp(s) + 2 + np.exp(-s))


def _logistic_slope(r):
    s = np.maximum(r / np.sqrt(2), 1e-30)
    return _logistic(r) * np.tanh(s / 2) / (2 * s)


_K_AND_G = {
    "epanechnikov": _power(1),
    "cosine": (
        _truncated(lambda r: np.cos(np.pi * r / 2)),
        _truncated(lambda r: (np.pi / 2) ** 2 * np.sinc(r / 2)),
    ),
    "biweight": _power(2),
    "triweight": _power(3),
    "quadweight": _power(4),
    "three-halves": _power(1.5),
    "gaussian": (lambda r: np.exp(-(r**2) / 2), lambda r: np.exp(-(r**2) / 2)),
    "logistic": (_logistic, _logistic_slope),
    "cauchy": (lambda r: 1 / (1 + r**2 / 2), lambda r: 1 / (1 + r**2 / 2) ** 2),
    "tricube": (
        _truncated(lambda r: (1 - r**3) ** 3),
        _truncated(lambda r: 9 * r * (1 - r**3) ** 2),
    ),
}
K = {name: pair[0] for name, pair in _K_AND_G.items()}
G = {name: pair[1] for name, pair in _K_AND_G.items()}  # exactly −(dK/dr)/r: the paper's g(r²/2)
KERNELS = tuple(_K_AND_G)
COLLAPSING = ("gaussian", "logistic", "cauchy")


def distances(points):
    columns = np.asarray(points, float).T
    return np.sqrt(sum((column[:, None] - column) ** 2 for column in columns))


def pair_weights(weights):
    weights = np.asarray(1 if weights is None else weights, float)
    return np.outer(weights, weights) if weights.ndim == 1 else weights


def pair_bandwidths(scales):
    return np.sqrt(pair_weights(scales)) if np.ndim(scales) == 1 else pair_weights(scales)


def objective(points, kernel="epanechnikov", weights=None, scales=None):
    """L = Σ w_ij K(‖y_i − y_j‖ / h_ij)."""
    r = distances(points) / pair_bandwidths(scales)
    return float((pair_weights(weights) * K[kernel](r)).sum())


def coefficients(points, kernel="epanechnikov", weights=None, scales=None):
    """c_ij = (w_ij / h_ij²) G(‖y_i − y_j‖ / h_ij)."""
    h = pair_bandwidths(scales)
    return pair_weights(weights) / h**2 * G[kernel](distances(points) / h)


def step(points, kernel="epanechnikov", weights=None, scales=None):
    """Every point moves to Σ c_ij y_j / Σ c_ij; one without weight stays put."""
    points = np.array(points, float)
    c = coefficients(points, kernel, weights, scales)
    total = c.sum(1, keepdims=True)
    return np.divide(c @ points, total, out=points, where=total > 0)


def run(points, kernel="epanechnikov", weights=None, scales=None, max_iter=None):
    """The positions at the fixed point, or after `max_iter` steps. There is no entropy rule."""
    points = np.array(points, float)
    for _ in range(10_000 if max_iter is None else max_iter):
        moved = step(points, kernel, weights, scales)
        if np.abs(moved - points).max() <= 1e-12:
            return moved
        points = moved
    assert max_iter is not None, "the oracle found no fixed point"
    return points


def components(joined):
    """Number a symmetric boolean matrix's components from 0, in order of first appearance."""
    labels = np.full(len(joined), -1)
    while (labels < 0).any():
        label, front = labels.max() + 1, [np.argmax(labels < 0)]
        while len(front):
            labels[front] = label
            front = np.flatnonzero(joined[front].any(0) & (labels < 0))
    return labels


def partition(positions, tolerance=1e-6):
    """Label points that lie at the same place."""
    return components(distances(positions) <= tolerance)


def same_partition(a, b):
    """Whether two labellings agree up to renaming."""
    a, b = np.ravel(a).tolist(), np.ravel(b).tolist()
    return len(set(a)) == len(set(b)) == len(set(zip(a, b, strict=True)))
