"""Each pixel of an object votes for its centre, and blurring mean shift clusters the votes."""

from typing import NamedTuple

import numpy as np

from bmsseg.base.convergence import FIXED_POINT, Convergence
from bmsseg.core.cloud import Cloud
from bmsseg.core.grid import lay_grid
from bmsseg.core.iterate import Modes, blur
from bmsseg.core.kernels import KERNELS
from bmsseg.core.schedule import Watch, fast_schedule
from bmsseg.networks.convolution import add_enlarged, convolving
from bmsseg.networks.layers import padded, resized
from bmsseg.objects import unet
from bmsseg.objects.exposure import Exposure, network_input
from bmsseg.objects.model import Model
from bmsseg.objects.unet import INSIDE, LOG_RADIUS, OFFSET, STRIDE, USUAL_RADIUS

_LOG_RADII = -1.6, 2.5  # 2 to 120 pixels
_LONGEST_OFFSET = 6  # radii
_BANDWIDTH = 0.55  # radii


class Votes(NamedTuple):
    """Of the pixels that lie inside an object. Lengths are in the image's pixels."""

    voters: np.ndarray  # their flat indices
    centres: np.ndarray  # row and column
    radii: np.ndarray
    confidence: np.ndarray  # from 0.5 to 1


class Voter(NamedTuple):
    """A model, set for one image."""

    model: Model
    exposure: Exposure
    zoom: float

    def votes(self, pixels: np.ndarray, mask: np.ndarray | None, workers: int | None) -> Votes:
        output = self._output(pixels, mask, workers)
        inside = output[..., INSIDE] > 0
        voters = np.flatnonzero(inside if mask is None else inside & mask)
        output = np.nan_to_num(output.reshape(-1, output.shape[-1]).take(voters, 0), copy=False)
        radii = np.exp(output[:, LOG_RADIUS].clip(*_LOG_RADII)) * (USUAL_RADIUS / self.zoom)
        centres = output[:, OFFSET].clip(-_LONGEST_OFFSET, _LONGEST_OFFSET) * radii[:, None]
        rows = voters // pixels.shape[1]
        centres[:, 0] += rows
        centres[:, 1] += voters - rows * pixels.shape[1]
        return Votes(voters, centres, radii, 1 / (1 + np.exp(-output[:, INSIDE])))

    def _output(
        self, pixels: np.ndarray, mask: np.ndarray | None, workers: int | None
    ) -> np.ndarray:
        image = network_input(self.exposure.scaled(pixels), self.exposure.height, mask)
        model = self.model.for_bands(pixels.shape[-1])
        rows, columns = (max(round(length * self.zoom), 1) for length in pixels.shape[:2])
        image = padded(resized(image, (rows, columns)), STRIDE, "constant")
        convolve = convolving(unet.layers(model.bands), model.weights, workers)
        cells = unet.forward(image, convolve, add_enlarged)
        output = cells.reshape(*cells.shape[:2], 2, -1).swapaxes(1, 2).reshape(*image.shape[:2], -1)
        return resized(output[:rows, :columns], pixels.shape[:2])


def cluster_votes(votes: Votes, cell: float) -> Modes:
    """A vote's confidence is its weight, and its radius sets its bandwidth.

    Votes that fall into one square of side `cell` start as one point.
    """
    if not len(votes.voters):
        nothing = Convergence(steps=0, reason=FIXED_POINT, settled=1.0)
        return Modes(votes.voters, votes.centres, None, nothing)
    points = _points_of(votes.centres, cell)
    weights = np.bincount(points, votes.confidence)
    rows, columns, radii = (
        (np.bincount(points, values * votes.confidence) / weights).astype(np.float32)
        for values in (*votes.centres.T, votes.radii)
    )
    cloud = Cloud(np.stack([rows, columns], 1), weights.astype(np.float32), _BANDWIDTH * radii)
    low, high = np.array([[rows.min(), columns.min()], [rows.max(), columns.max()]])
    grid = lay_grid(low, high, (0, 1), cloud.largest_scale)
    modes = blur(cloud, grid, fast_schedule(KERNELS["epanechnikov"], None), Watch())
    return modes._replace(labels=modes.labels.take(points))


def _points_of(centres: np.ndarray, cell: float) -> np.ndarray:
    rows, columns = (((along - along.min()) / cell).astype(np.intp) for along in centres.T)
    cells = rows * (columns.max() + 1) + columns
    taken = np.zeros(cells.max() + 1, np.bool_)
    taken[cells] = True
    places, numbers = np.flatnonzero(taken), np.empty(len(taken), np.int32)
    numbers[places] = np.arange(len(places))
    return numbers.take(cells).astype(np.intp)
