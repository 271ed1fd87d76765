"""Detections: objects as ellipsoids. Tracking needs no more of them, and so never reads a pixel."""

from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.geometry import equivalent_diameter


class Detections(NamedTuple):
    """A row for each object. Lengths are in typical radii."""

    centres: np.ndarray
    sizes: np.ndarray  # areas or volumes
    covariances: np.ndarray  # of its pixels' places
    intensities: np.ndarray  # the mean of each band, scaled so that all objects differ by about 1
    on_border: np.ndarray

    def at(self, rows: Any) -> "Detections":
        return Detections(*(column[rows] for column in self))

    @property
    def radii(self) -> np.ndarray:
        """Of discs or balls of the same size."""
        return equivalent_diameter(self.sizes, self.centres.shape[1]) / 2

    @property
    def fullness(self) -> np.ndarray:
        """Size against spread. An ellipsoid has the most, and a shape with a waist has less."""
        return self.sizes / np.sqrt(np.linalg.det(self.covariances))

    @property
    def forms(self) -> np.ndarray:
        """How each is stretched, whatever its size."""
        flat = self.covariances.reshape(len(self.sizes), self.centres.shape[1] ** 2)
        return flat / np.einsum("nii->n", self.covariances)[:, None]


def concatenated(*parts: Detections) -> Detections:
    return Detections(*map(np.concatenate, zip(*parts, strict=True)))


def united(first: Detections, second: Detections) -> Detections:
    """Each row of the first with that of the second, as one object."""
    sizes = first.sizes + second.sizes
    share, apart = (second.sizes / sizes)[:, None], second.centres - first.centres
    between = (share * (1 - share) * apart)[:, :, None] * apart[:, None]
    return Detections(
        first.centres + share * apart,
        sizes,
        first.covariances + share[..., None] * (second.covariances - first.covariances) + between,
        first.intensities + share * (second.intensities - first.intensities),
        first.on_border | second.on_border,
    )


def carried(parts: Detections, whole: Detections) -> Detections:
    """The parts, moved and stretched so that together they cover one object."""
    shares = parts.sizes / parts.sizes.sum()
    offsets = parts.centres - shares @ parts.centres
    covariance = np.tensordot(shares, parts.covariances + offsets[:, :, None] * offsets[:, None], 1)
    # Repeated, this map turns the parts with the whole: Monge's, between two normal distributions.
    root = _power(covariance, 0.5)
    inverse = np.linalg.inv(root)
    stretch = inverse @ _power(root @ whole.covariances[0] @ root, 0.5) @ inverse
    return parts._replace(
        centres=whole.centres + offsets @ stretch,
        sizes=shares * whole.sizes,
        covariances=stretch @ parts.covariances @ stretch,
    )


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


def mahalanobis2(detections: Detections, places: np.ndarray) -> np.ndarray:
    """Objects × places: the squared distance from each centre, in its own standard deviations."""
    offsets = places - detections.centres[:, None]
    return (offsets @ np.linalg.inv(detections.covariances) * offsets).sum(-1)
