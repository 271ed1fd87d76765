"""A network in PyTorch with its optimiser, and the loss by which it learns to vote."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from bmsseg.learn.crops import Crop, shapes_of
from bmsseg.networks.layers import Layer, Weights
from bmsseg.objects import unet
from bmsseg.objects.unet import INSIDE, LOG_RADIUS, OFFSET, USUAL_RADIUS

Loss = Callable[["Trainer", int], torch.Tensor]  # of the batch for this step
_Crops = Callable[[int, np.random.Generator], Crop]  # makes one, of this side

_MOMENTUM = 0.92
_WARM_UP = 30  # steps
_STEADY = 0.2  # of the fit; then the rate falls to nothing
_WIDE, _WIDE_RATE = 1000, 0.3  # a layer with so many inputs would soon know its examples by heart

# Crops a step, and their side. The large ones have pixels that see no edge, as most in an image do.
_BATCHES = (8, 128), (8, 128), (12, 96), (4, 192)
_FRESH, _KEPT = 1 / 3, 400  # the share of new crops in a batch, and how many of a side are kept
_TARGETS, _VECTORS = 7, (1, 5)  # planes, and where among them a vector's two begin
_SLENDER = 2  # times as long as wide
_FAR_BACKGROUND = 0.5  # what a pixel counts for that is near no object
_HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()  # it halves the time of the convolutions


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
            state = {"weight": kernel.permute(3, 2, 0, 1), "bias": bias}
            self._network[name].load_state_dict(state)
        self._network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        named = dict(self._network.named_parameters())
        inner = (name for name in layers if name not in ("stem", "head"))
        self._inner = [named.pop(f"{name}.weight") for name in inner]
        self._momenta = [torch.zeros_like(kernel) for kernel in self._inner]
        self._adam = torch.optim.Adam(named.values(), betas=(0.9, 0.98), fused=True)

    def weights(self) -> Weights:
        weights = {}
        for name, layer in self._network.items():
            kernel, bias = (part.detach().numpy() for part in layer.parameters())
            weights[name] = kernel.transpose(2, 3, 1, 0).copy(), bias.copy()
        return weights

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


class VoteLoss:
    """Making a crop takes longer than learning from it, so each is shown a few times, turned."""

    def __init__(self, make: _Crops, bands: int, follows: bool) -> None:
        self._make, self._bands, self._follows = make, bands, follows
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
        inputs = crop.network_input(self._bands).transpose(2, 0, 1)
        return np.array([*_targets(crop, self._follows), *inputs], "f4")


def _turned(planes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    down, right, swapped = rng.choice([-1, 1], 3)
    order = np.arange(len(planes))
    if swapped < 0:
        planes = planes.transpose(0, 2, 1)
        for first in _VECTORS:
            order[first : first + 2] = first + 1, first
    planes = planes[order, ::down, ::right]
    for first in _VECTORS:
        planes[first] *= down
        planes[first + 1] *= right
    return planes


def _targets(crop: Crop, follows: bool) -> list[np.ndarray]:
    """For each pixel: whether it is inside, its offset, its radius, and what it counts for.

    The last two are the way in which a miss counts more, if any.
    """
    centres, radii = (part.astype(np.float32) for part in shapes_of(crop.labels))
    radii = np.maximum(radii, 1)
    # Small objects would be lost among the pixels of large ones. The ground around counts alike.
    shares = np.clip(USUAL_RADIUS / radii, 0.25, 2.5)
    shares[radii < 2.5] = 1  # these need only tell that the image should be larger
    shares[0] = 0
    share = shares.take(crop.labels)
    for axis in (0, 1):
        share = np.maximum(share, np.maximum(np.roll(share, 2, axis), np.roll(share, -2, axis)))
    share = np.where(share > 0, share, np.float32(_FAR_BACKGROUND)) * crop.mask
    rows, columns = np.indices(crop.labels.shape, np.float32)
    offsets = centres.T.take(crop.labels, 1) - [rows, columns]
    across = np.zeros((2, *share.shape), np.float32)
    if follows:
        offsets, across = _along_the_axis(crop.labels, offsets)
    return [crop.labels > 0, *offsets, radii.take(crop.labels), share, *across]


def _along_the_axis(labels: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A vote that is followed may fall short, but must not land beside a slender object.

    So a miss across it counts by its width, and the centre of a bent one lies on its midline.
    """
    inside = np.flatnonzero(labels)
    own, (down, right) = labels.take(inside), offsets.reshape(2, -1)[:, inside]

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(own, values, labels.max() + 1) + 1e-6

    areas, size = sums(np.ones_like(down)), sums(down**2 + right**2 + 1)
    form = sums(down**2 - right**2) + 2j * sums(down * right)
    long, short = size + np.abs(form), (size - np.abs(form)).clip(1e-6)
    excess, angle = (np.sqrt(long / short) - _SLENDER).clip(0, 10), np.angle(form) / 2
    normal = np.array([-np.sin(angle), np.cos(angle)], np.float32)
    across = down * normal[0, own] + right * normal[1, own]
    middle = np.exp(-8 * (down**2 + right**2 - across**2) * (areas / long)[own])
    bend = sums(middle * across) / sums(middle) * np.minimum(excess, 1)
    bent, weighted = ((normal * each).astype("f4").take(labels, 1) for each in (bend, excess**0.5))
    return offsets - bent, weighted


def _loss(votes: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    loss = functional.binary_cross_entropy_with_logits(votes[:, INSIDE], targets[0], targets[4])
    inside = targets[0].nonzero()[:, 0]
    votes, (_, down, right, radii, shares, *across) = votes[inside], targets[:, inside]
    log_radii = votes[:, LOG_RADIUS] + math.log(USUAL_RADIUS)
    offsets = votes[:, OFFSET] * log_radii.clamp(0, 5).exp()[:, None]
    misses = (offsets - torch.stack([down, right], 1)) / radii.clamp(min=2.5)[:, None]
    squares = misses.square().sum(1) + (misses * torch.stack(across, 1)).sum(1).square()
    errors = 1.5 * (squares + 0.01).sqrt() + 0.4 * (log_radii - radii.log()).abs()
    return loss + (errors * shares).sum() / targets.shape[1]
