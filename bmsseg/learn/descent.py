"""The voting network in PyTorch: its loss, and one step of descent."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from bmsseg.learn.crops import Crop, shapes_of
from bmsseg.networks import voting
from bmsseg.networks.layers import Layer, Weights
from bmsseg.networks.levels import network_input
from bmsseg.networks.voting import INSIDE, LOG_RADIUS, OFFSET, USUAL_RADIUS

_MOMENTUM, _DECAY = 0.92, 0.03
_FAR_GROUND = 0.5  # what a pixel counts for that is near no object


def convolution(layer: Layer, bias: bool = True) -> nn.Conv2d:
    shape = layer.inputs, layer.outputs, layer.size, layer.stride, layer.padding, layer.dilation
    return nn.Conv2d(*shape, bias=bias)


def add_enlarged(fine: torch.Tensor, coarse: torch.Tensor) -> torch.Tensor:
    return fine + functional.interpolate(coarse, scale_factor=2)


class Descent:
    """Muon (Jordan et al., 2024) moves the inner layers, and Adam the rest.

    With Muon the network needs no normalising layers, so a model file is all its state.
    """

    def __init__(self, weights: Weights) -> None:
        self.layers = voting.layers(weights["stem"][0].shape[2] - 1)
        self.network = nn.ModuleDict({name: convolution(one) for name, one in self.layers.items()})
        for name, (kernel, bias) in weights.items():
            state = {"weight": torch.tensor(kernel).permute(3, 2, 0, 1), "bias": torch.tensor(bias)}
            self.network[name].load_state_dict(state)
        self.network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        named = dict(self.network.named_parameters())
        self._inner = [named.pop(f"{name}.weight") for name in list(self.layers)[1:-1]]
        self._momenta = [torch.zeros_like(kernel) for kernel in self._inner]
        self._adam = torch.optim.Adam(named.values(), betas=(0.9, 0.98), fused=True)

    def weights(self) -> Weights:
        state = {name: value.numpy() for name, value in self.network.state_dict().items()}
        return {
            name: (
                state[f"{name}.weight"].transpose(2, 3, 1, 0).copy(),
                state[f"{name}.bias"].copy(),
            )
            for name in self.layers
        }

    def votes(self, images: torch.Tensor) -> torch.Tensor:
        def convolve(name: str, values: torch.Tensor) -> torch.Tensor:
            values = self.network[name](values)
            return values.relu_() if self.layers[name].rectified else values

        return voting.forward(images, convolve, add_enlarged)

    def step(self, crops: Sequence[Crop], rate: float) -> float:
        images = _batch(network_input(crop.values, crop.height, crop.mask) for crop in crops)
        loss = _loss(self.votes(images.permute(0, 3, 1, 2)).permute(0, 2, 3, 1), crops)
        self.network.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self._adam.param_groups[0]["lr"] = rate / 4
        self._adam.step()
        with torch.no_grad():
            for kernel, momentum in zip(self._inner, self._momenta, strict=True):
                assert kernel.grad is not None
                momentum.mul_(_MOMENTUM).add_(kernel.grad)
                move = _orthogonal((kernel.grad + _MOMENTUM * momentum).flatten(1))
                kernel.mul_(1 - rate * _DECAY).sub_(move.view(kernel.shape), alpha=rate)
        return loss.item()


def _orthogonal(matrix: torch.Tensor) -> torch.Tensor:
    """A wide matrix with its singular values brought near 1, by Newton–Schulz steps."""
    matrix = matrix / (matrix.norm() + 1e-12)
    gram = matrix @ matrix.T
    factor = identity = torch.eye(len(gram))
    for _ in range(5):  # on the small square, which costs a fraction of the wide matrix
        step = 3.4445 * identity - 4.775 * gram + 2.0315 * gram @ gram
        factor, gram = step @ factor, step @ gram @ step
    return factor @ matrix


def _batch(arrays: Iterable[np.ndarray]) -> torch.Tensor:
    return torch.from_numpy(np.stack(list(arrays)))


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
