"""What a unet network is fitted to."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch.nn import functional

from bmsseg.learn.crops import Crop, shapes_of
from bmsseg.learn.trainer import Trainer, add_enlarged, batch_of
from bmsseg.objects import unet
from bmsseg.objects.exposure import network_input
from bmsseg.objects.unet import INSIDE, LOG_RADIUS, OFFSET, USUAL_RADIUS

Crops = Callable[[int, np.random.Generator], Crop]  # makes one, of this side
# Crops a step, and their side. The large ones have pixels that see no edge, as most in an image do.
_BATCHES = (8, 128), (8, 128), (12, 96), (4, 192)
_FAR_GROUND = 0.5  # what a pixel counts for that is near no object


def vote_loss(make: Crops, trainer: Trainer, step: int) -> torch.Tensor:
    rng, (size, side) = np.random.default_rng(step), _BATCHES[step % len(_BATCHES)]
    crops = [make(side, rng) for _ in range(size)]
    images = batch_of([network_input(crop.values, crop.height, crop.mask) for crop in crops])
    return _loss(unet.forward(images, trainer.convolve, add_enlarged).permute(0, 2, 3, 1), crops)


def _targets(crop: Crop) -> np.ndarray:
    """For each pixel: whether it is inside, its offset, its radius, and what it counts for."""
    centres, radii = (part.astype(np.float32) for part in shapes_of(crop.labels))
    radii = np.maximum(radii, 2)
    # Small objects would be lost among the pixels of large ones. The ground around counts alike.
    shares = np.clip(USUAL_RADIUS / radii, 0.25, 2.5)
    shares[0] = 0
    share = shares.take(crop.labels)
    for axis in (0, 1):
        share = np.maximum(share, np.maximum(np.roll(share, 2, axis), np.roll(share, -2, axis)))
    share = np.where(share > 0, share, np.float32(_FAR_GROUND)) * crop.mask
    rows, columns = np.indices(crop.labels.shape, np.float32)
    offsets = centres[:, 0].take(crop.labels) - rows, centres[:, 1].take(crop.labels) - columns
    planes = np.array([crop.labels > 0, *offsets, radii.take(crop.labels), share], np.float32)
    half = len(crop.labels) // 2  # in the head's order: the four pixels of a cell come last
    return planes.reshape(5, half, 2, half, 2).transpose(0, 1, 3, 2, 4).reshape(5, -1)


def _loss(votes: torch.Tensor, crops: Sequence[Crop]) -> torch.Tensor:
    votes = votes.reshape(-1, 4)
    targets = torch.from_numpy(np.concatenate([_targets(crop) for crop in crops], 1))
    loss = functional.binary_cross_entropy_with_logits(votes[:, INSIDE], targets[0], targets[4])
    inside = targets[0].nonzero()[:, 0]
    votes, (_, down, right, radii, shares) = votes[inside], targets[:, inside]
    log_radii = votes[:, LOG_RADIUS] + math.log(USUAL_RADIUS)
    offsets = votes[:, OFFSET] * log_radii.clamp(0, 5).exp()[:, None]
    misses = (offsets - torch.stack([down, right], 1)) / radii[:, None]
    errors = 1.5 * (misses.square().sum(1) + 0.01).sqrt() + 0.4 * (log_radii - radii.log()).abs()
    return loss + (errors * shares).sum() / targets.shape[1]
