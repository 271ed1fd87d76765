"""A network in PyTorch, and the course of its fit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from bmsseg.networks.layers import Layer, Weights

Loss = Callable[["Trainer", int], torch.Tensor]  # of the batch for this step
_MOMENTUM = 0.92
_WARM_UP = 30  # steps
_STEADY = 0.2  # of the course; then the rate falls to nothing
_WIDE, _WIDE_RATE = 1000, 0.3  # a layer with so many inputs would soon know its examples by heart


def batch_of(maps: Sequence[np.ndarray]) -> torch.Tensor:
    return torch.from_numpy(np.stack(maps)).float().permute(0, 3, 1, 2)


def add_enlarged(fine: torch.Tensor, coarse: torch.Tensor) -> torch.Tensor:
    return fine + functional.interpolate(coarse, scale_factor=2)


class Trainer:
    """Muon (Jordan et al., 2024) moves the inner layers, and Adam the rest.

    With Muon the network needs no normalising layers, so its weights are all its state.
    """

    def __init__(self, layers: Mapping[str, Layer], weights: Weights, decay: float = 0.03) -> None:
        self._layers, self._decay, self._network = layers, decay, nn.ModuleDict()
        for name, layer in layers.items():
            shape = layer.inputs, layer.outputs, layer.size, layer.stride, layer.padding
            self._network[name] = nn.Conv2d(*shape, layer.dilation)
            kernel, bias = map(torch.tensor, weights[name])
            self._network[name].load_state_dict(
                {"weight": kernel.permute(3, 2, 0, 1), "bias": bias}
            )
        self._network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        named = dict(self._network.named_parameters())
        inner = (name for name in layers if name not in ("stem", "head"))
        self._inner = [named.pop(f"{name}.weight") for name in inner]
        self._momenta = [torch.zeros_like(kernel) for kernel in self._inner]
        self._adam = torch.optim.Adam(named.values(), betas=(0.9, 0.98), fused=True)

    def weights(self) -> Weights:
        state = {name: value.numpy() for name, value in self._network.state_dict().items()}
        return {
            name: (
                state[f"{name}.weight"].transpose(2, 3, 1, 0).copy(),
                state[f"{name}.bias"].copy(),
            )
            for name in self._layers
        }

    def convolve(self, name: str, values: torch.Tensor) -> torch.Tensor:
        values = self._network[name](values)
        return values.relu_() if self._layers[name].rectified else values

    def fit(
        self, loss: Loss, rate: float, share_done: Callable[[int], float], first_step: int = 0
    ) -> Iterator[int]:
        """Yield the number of steps after each, until that gives a `share_done` of 1."""
        for step in count(first_step):
            if (done := share_done(step)) >= 1:
                return
            slowed = min((step - first_step + 1) / _WARM_UP, 1) * min((1 - done) / (1 - _STEADY), 1)
            self._step(loss(self, step), rate * slowed)
            yield step + 1

    def _step(self, loss: torch.Tensor, rate: float) -> None:
        self._network.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(self._network.parameters(), 1.0)
        self._adam.param_groups[0]["lr"] = rate / 4
        self._adam.step()
        with torch.no_grad():
            for kernel, momentum in zip(self._inner, self._momenta, strict=True):
                assert kernel.grad is not None
                momentum.mul_(_MOMENTUM).add_(kernel.grad)
                move = _orthogonal((kernel.grad + _MOMENTUM * momentum).flatten(1))
                own_rate = rate * (_WIDE_RATE if kernel.shape[1] > _WIDE else 1)
                kernel.mul_(1 - rate * self._decay).sub_(move.view(kernel.shape), alpha=own_rate)


def _orthogonal(matrix: torch.Tensor) -> torch.Tensor:
    """A wide matrix with its singular values brought near 1, by Newton–Schulz steps."""
    matrix = matrix / (matrix.norm() + 1e-12)
    gram = matrix @ matrix.T
    factor = identity = torch.eye(len(gram))
    for _ in range(5):  # on the small square, which costs a fraction of the wide matrix
        step = 3.4445 * identity - 4.775 * gram + 2.0315 * gram @ gram
        factor, gram = step @ factor, step @ gram @ step
    return factor @ matrix
