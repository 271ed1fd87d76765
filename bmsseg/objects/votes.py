"""Each pixel of an object votes for its centre, and blurring mean shift clusters the votes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.meanshift.convergence import FIXED_POINT, Convergence
from bmsseg.meanshift.grid import lay_grid
from bmsseg.meanshift.iterate import Modes, Watch, blur, fast_schedule
from bmsseg.meanshift.kernels import KERNELS
from bmsseg.meanshift.step import Cloud
from bmsseg.networks.convolution import add_enlarged, convolving
from bmsseg.networks.layers import padded
from bmsseg.objects import unet
from bmsseg.objects.model import Model
from bmsseg.objects.unet import INSIDE, LOG_RADIUS, OFFSET, STRIDE, USUAL_RADIUS

_LOG_RADII = -1.6, 2.5  # 2 to 120 pixels
_LONGEST_OFFSET = 6  # radii
_MOST_CELLS = 2**25  # for a table of them all; votes that spread wider are sorted


class Scale(NamedTuple):
    """How the network sees an image."""

    zoom: float  # by which it is enlarged
    sides: tuple[float, ...] = (1, 1)  # of a pixel along each axis; the least within a plane is 1
    side_views: bool = False  # or a volume's objects are joined from those of its planes

    def seen(self, shape: Sequence[int]) -> list[int]:
        """A volume's shape for the network, which makes its voxels cubes."""
        pairs = zip(shape, self.sides, strict=True)
        return [max(round(length * side * self.zoom), 1) for length, side in pairs]


class Votes(NamedTuple):
    """Of the pixels that lie inside an object. Lengths are in the image's pixels."""

    voters: np.ndarray  # their flat indices
    centres: np.ndarray  # along each axis
    radii: np.ndarray
    confidence: np.ndarray  # from 0.5 to 1


def network_output(model: Model, image: np.ndarray, workers: int | None) -> np.ndarray:
    """What each pixel of the network's input says."""
    (rows, columns, channels), image = image.shape, padded(image, STRIDE, "constant")
    model = model.for_bands(channels - 1)
    cells = unet.forward(image, convolving(model.layers, model.weights, workers), add_enlarged)
    output = cells.reshape(*cells.shape[:2], 2, -1).swapaxes(1, 2).reshape(*image.shape[:2], -1)
    return output[:rows, :columns]


def cast_votes(
    output: np.ndarray, mask: np.ndarray | None, zoom: float, sides: Sequence[float] = (1, 1)
) -> Votes:
    """`output` is at the size of the image, which the network saw enlarged by `zoom`."""
    inside = output[..., INSIDE] > 0
    voters = np.flatnonzero(inside if mask is None else inside & mask)
    said = output.reshape(-1, output.shape[-1]).take(voters, 0)
    centres, radii = offsets_of(said, zoom)
    for axis, places in enumerate(np.divmod(voters, inside.shape[1])):
        centres[:, axis] += places * sides[axis]
    return Votes(voters, centres, radii, sigmoid(said[:, INSIDE]))


def offsets_of(said: np.ndarray, zoom: float) -> tuple[np.ndarray, np.ndarray]:
    """From rows of the network's output: the way to each pixel's centre, and the radius."""
    np.nan_to_num(said, copy=False)
    radii = np.exp(said[:, LOG_RADIUS].clip(*_LOG_RADII)) * (USUAL_RADIUS / zoom)
    return said[:, OFFSET].clip(-_LONGEST_OFFSET, _LONGEST_OFFSET) * radii[:, None], radii


def sigmoid(log_odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-log_odds))


def cluster_votes(votes: Votes, bandwidth: float, cell: float) -> Modes:
    """A vote's confidence is its weight, and `bandwidth` counts in its own radii.

    Votes that fall into one square or cube of side `cell` start as one point.
    """
    if not len(votes.voters):
        nothing = Convergence(steps=0, reason=FIXED_POINT, settled=1.0)
        return Modes(votes.voters, votes.centres, None, nothing)
    points = _points_of(votes.centres, cell)
    weights = np.bincount(points, votes.confidence)
    *places, radii = (
        (np.bincount(points, values * votes.confidence) / weights).astype(np.float32)
        for values in (*votes.centres.T, votes.radii)
    )
    cloud = Cloud(np.stack(places, 1), weights.astype(np.float32), bandwidth * radii)
    low, high = np.array([(along.min(), along.max()) for along in places]).T
    grid = lay_grid(low, high, range(len(places)), cloud.largest_scale)
    modes = blur(cloud, grid, fast_schedule(KERNELS["epanechnikov"], None), Watch())
    return modes._replace(labels=modes.labels.take(points))


def _points_of(centres: np.ndarray, cell: float) -> np.ndarray:
    """The occupied cells are numbered in raster order."""
    cells, *others = (((along - along.min()) / cell).astype(np.intp) for along in centres.T)
    for steps in others:
        cells = cells * (steps.max() + 1) + steps
    if cells.max() > _MOST_CELLS:
        return np.unique(cells, return_inverse=True)[1]
    taken = np.zeros(cells.max() + 1, np.bool_)
    taken[cells] = True
    places, numbers = np.flatnonzero(taken), np.empty(len(taken), np.int32)
    numbers[places] = np.arange(len(places))
    return numbers.take(cells).astype(np.intp)
