"""Objects as ellipsoids. Tracking needs no more of them, and so never reads a pixel."""

from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.geometry import equivalent_diameter


class Bodies(NamedTuple):
    """A row for each object. Lengths are in typical radii."""

    centres: np.ndarray
    sizes: np.ndarray  # areas or volumes
    spreads: np.ndarray  # the covariance of its pixels' places
    looks: np.ndarray  # its mean in each band, on a scale on which all objects differ by about 1
    on_border: np.ndarray

    def at(self, rows: Any) -> "Bodies":
        return Bodies(*(column[rows] for column in self))

    @property
    def radii(self) -> np.ndarray:
        """Of discs or balls of the same size."""
        return equivalent_diameter(self.sizes, self.centres.shape[1]) / 2

    @property
    def forms(self) -> np.ndarray:
        """How each is stretched, whatever its size."""
        flat = self.spreads.reshape(len(self.sizes), self.centres.shape[1] ** 2)
        return flat / np.einsum("nii->n", self.spreads)[:, None]


def joined(*parts: Bodies) -> Bodies:
    return Bodies(*map(np.concatenate, zip(*parts, strict=True)))


def united(first: Bodies, second: Bodies) -> Bodies:
    """Each row of the first with that of the second, as one body."""
    sizes = first.sizes + second.sizes
    share, apart = (second.sizes / sizes)[:, None], second.centres - first.centres
    between = (share * (1 - share) * apart)[:, :, None] * apart[:, None]
    return Bodies(
        first.centres + share * apart,
        sizes,
        first.spreads + share[..., None] * (second.spreads - first.spreads) + between,
        first.looks + share * (second.looks - first.looks),
        first.on_border | second.on_border,
    )


def carried(parts: Bodies, whole: Bodies) -> Bodies:
    """The parts, moved and stretched so that together they cover one body."""
    shares = parts.sizes / parts.sizes.sum()
    offsets = parts.centres - shares @ parts.centres
    spread = np.tensordot(shares, parts.spreads + offsets[:, :, None] * offsets[:, None], 1)
    # Repeated, this map turns the parts with the whole: Monge's, between two normal distributions.
    root = _power(spread, 0.5)
    inverse = np.linalg.inv(root)
    stretch = inverse @ _power(root @ whole.spreads[0] @ root, 0.5) @ inverse
    return parts._replace(
        centres=whole.centres + offsets @ stretch,
        sizes=shares * whole.sizes,
        spreads=stretch @ parts.spreads @ stretch,
    )


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


def remoteness(bodies: Bodies, places: np.ndarray) -> np.ndarray:
    """Bodies × places: the squared distance from each centre, in that body's own widths."""
    offsets = places - bodies.centres[:, None]
    return (offsets @ np.linalg.inv(bodies.spreads) * offsets).sum(-1)
