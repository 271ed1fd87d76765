"""Run a voting network on a window of an image."""

from typing import NamedTuple

import numpy as np

from bmsseg.networks import voting
from bmsseg.networks.convolution import add_enlarged, convolving
from bmsseg.networks.levels import Levels, network_input
from bmsseg.networks.model import Model
from bmsseg.networks.sizes import padded, resized
from bmsseg.networks.voting import INSIDE, LOG_RADIUS, OFFSET, STRIDE, USUAL_RADIUS

_LOG_RADII = -1.6, 2.5  # 2 to 120 pixels
_LONGEST_OFFSET = 6  # radii


class Votes(NamedTuple):
    """Of the pixels that lie inside an object. Lengths are in the image's pixels."""

    voters: np.ndarray  # their flat indices
    centres: np.ndarray  # row and column
    radii: np.ndarray
    confidence: np.ndarray  # from 0.5 to 1


class Voter(NamedTuple):
    """A model, set for one image."""

    model: Model
    levels: Levels
    zoom: float

    def votes(self, pixels: np.ndarray, mask: np.ndarray | None, workers: int | None) -> Votes:
        said = self._said(pixels, mask, workers)
        inside = said[..., INSIDE] > 0
        voters = np.flatnonzero(inside if mask is None else inside & mask)
        said = np.nan_to_num(said.reshape(-1, said.shape[-1]).take(voters, 0), copy=False)
        radii = np.exp(said[:, LOG_RADIUS].clip(*_LOG_RADII)) * (USUAL_RADIUS / self.zoom)
        centres = said[:, OFFSET].clip(-_LONGEST_OFFSET, _LONGEST_OFFSET) * radii[:, None]
        rows = voters // pixels.shape[1]
        centres[:, 0] += rows
        centres[:, 1] += voters - rows * pixels.shape[1]
        return Votes(voters, centres, radii, 1 / (1 + np.exp(-said[:, INSIDE])))

    def _said(self, pixels: np.ndarray, mask: np.ndarray | None, workers: int | None) -> np.ndarray:
        image = network_input(self.levels.scaled(pixels), self.levels.height, mask)
        model = self.model.for_bands(pixels.shape[-1])
        rows, columns = (max(round(length * self.zoom), 1) for length in pixels.shape[:2])
        image = padded(resized(image, (rows, columns)), STRIDE, "constant")
        convolve = convolving(voting.layers(model.bands), model.weights, workers)
        cells = voting.forward(image, convolve, add_enlarged)
        said = cells.reshape(*cells.shape[:2], 2, -1).swapaxes(1, 2).reshape(*image.shape[:2], -1)
        return resized(said[:rows, :columns], pixels.shape[:2])
