"""What the U-Net is fitted to."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
import torch
from torch.nn import functional

from bmsseg.learn.crops import Crop, shapes_of
from bmsseg.learn.trainer import Trainer, add_enlarged
from bmsseg.objects import unet
from bmsseg.objects.unet import INSIDE, LOG_RADIUS, OFFSET, USUAL_RADIUS

Crops = Callable[[int, np.random.Generator], Crop]  # makes one, of this side
# Crops a step, and their side. The large ones have pixels that see no edge, as most in an image do.
_BATCHES = (8, 128), (8, 128), (12, 96), (4, 192)
_FRESH, _KEPT = 1 / 3, 400  # the share of new crops in a batch, and how many of a side are kept
_TARGETS = 5  # planes
_FAR_GROUND = 0.5  # what a pixel counts for that is near no object
_HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()  # it halves the time of the convolutions


class VoteLoss:
    """Making a crop takes longer than learning from it, so each is shown a few times, turned."""

    def __init__(self, make: Crops, bands: int) -> None:
        self._make, self._bands = make, bands
        self._recent = {side: deque[np.ndarray](maxlen=_KEPT) for _, side in _BATCHES}

    def __call__(self, trainer: Trainer, step: int) -> torch.Tensor:
        rng, (size, side) = np.random.default_rng(step), _BATCHES[step % len(_BATCHES)]
        recent = self._recent[side]
        crops = [self._make(side, rng) for _ in range(math.ceil(size * _FRESH))]
        batch = [self._planes(crop) for crop in crops]
        recent.extend(batch)
        again = rng.integers(len(recent), size=size - len(batch))
        planes = torch.from_numpy(np.stack(batch + [_turned(recent[k], rng) for k in again]))
        images = planes[:, _TARGETS:].contiguous(memory_format=torch.channels_last)
        with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
            votes = unet.forward(images, trainer.convolve, add_enlarged)
        # In the head's order, the four pixels of a cell come last.
        cells = planes[:, :_TARGETS].reshape(size, _TARGETS, side // 2, 2, side // 2, 2)
        targets = cells.permute(1, 0, 2, 4, 3, 5).reshape(_TARGETS, -1)
        return _loss(votes.float().permute(0, 2, 3, 1).reshape(-1, 4), targets)

    def _planes(self, crop: Crop) -> np.ndarray:
        return np.array(
            [*_targets(crop), *crop.network_input(self._bands).transpose(2, 0, 1)], "f4"
        )


def _turned(planes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    down, right, swapped = rng.choice([-1, 1], 3)
    order = [0, 2, 1, *range(3, len(planes))] if swapped < 0 else list(range(len(planes)))
    planes = (planes.transpose(0, 2, 1) if swapped < 0 else planes)[order, ::down, ::right]
    planes[1] *= down
    planes[2] *= right
    return planes


def _targets(crop: Crop) -> list[np.ndarray]:
    """For each pixel: whether it is inside, its offset, its radius, and what it counts for."""
    centres, radii = (part.astype(np.float32) for part in shapes_of(crop.labels))
    radii = np.maximum(radii, 1)
    # Small objects would be lost among the pixels of large ones. The ground around counts alike.
    shares = np.clip(USUAL_RADIUS / radii, 0.25, 2.5)
    shares[radii < 2.5] = 1  # these need only tell that the image should be larger
    shares[0] = 0
    share = shares.take(crop.labels)
    for axis in (0, 1):
        share = np.maximum(share, np.maximum(np.roll(share, 2, axis), np.roll(share, -2, axis)))
    share = np.where(share > 0, share, np.float32(_FAR_GROUND)) * crop.mask
    rows, columns = np.indices(crop.labels.shape, np.float32)
    offsets = centres[:, 0].take(crop.labels) - rows, centres[:, 1].take(crop.labels) - columns
    return [crop.labels > 0, *offsets, radii.take(crop.labels), share]


def _loss(votes: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    loss = functional.binary_cross_entropy_with_logits(votes[:, INSIDE], targets[0], targets[4])
    inside = targets[0].nonzero()[:, 0]
    votes, (_, down, right, radii, shares) = votes[inside], targets[:, inside]
    log_radii = votes[:, LOG_RADIUS] + math.log(USUAL_RADIUS)
    offsets = votes[:, OFFSET] * log_radii.clamp(0, 5).exp()[:, None]
    misses = (offsets - torch.stack([down, right], 1)) / radii.clamp(min=2.5)[:, None]
    errors = 1.5 * (misses.square().sum(1) + 0.01).sqrt() + 0.4 * (log_radii - radii.log()).abs()
    return loss + (errors * shares).sum() / targets.shape[1]
