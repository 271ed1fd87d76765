"""Fit the network that finds outlines and describes surfaces."""

from typing import NamedTuple

import cv2
import numpy as np
import torch
from skimage.color import rgb2lab
from torch import nn
from torch.nn import functional

from bmsseg.learn.descent import add_enlarged, convolution
from bmsseg.networks import photograph
from bmsseg.networks.layers import Layer
from bmsseg.networks.photograph import DESCRIPTOR, LAYERS, OUTLINE

STEPS = 10_000
BATCH = 8
CROP = 192
SCALES = (0.65, 0.8, 1.0, 1.25)
GREY_SHARE = 0.2
OUTLINE_WEIGHT = 3.0  # outlines are rare, and missing one costs a whole region
PAIRS = 1024  # pixel pairs a crop, for the descriptors


class Example(NamedTuple):
    lab: np.ndarray  # rows × columns × 3
    outline: np.ndarray  # the share of annotators who drew a line here
    labels: np.ndarray  # rows × columns × annotators


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleDict({name: _module(layer) for name, layer in LAYERS.items()})
        self.same_bias = nn.Parameter(torch.tensor(2.0))

    def forward(self, image: torch.Tensor) -> torch.Tensor:
        return photograph.forward(image, lambda name, maps: self.layers[name](maps), add_enlarged)


def _module(layer: Layer) -> nn.Sequential:
    if not layer.rectified:
        return nn.Sequential(convolution(layer))
    after = nn.BatchNorm2d(layer.outputs), nn.ReLU(inplace=True)
    return nn.Sequential(convolution(layer, bias=False), *after)


def rescaled(image: np.ndarray, truths: list, scale: float) -> tuple[np.ndarray, list]:
    size = round(image.shape[1] * scale), round(image.shape[0] * scale)
    method = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
    return cv2.resize(image, size, interpolation=method), [
        cv2.resize(truth, size, interpolation=cv2.INTER_NEAREST_EXACT) for truth in truths
    ]


def _example(image: np.ndarray, truths: list) -> Example:
    labels = np.stack(truths, -1).astype(np.uint8)
    square = np.ones((3, 3), np.uint8)
    lines = [cv2.morphologyEx(t.astype(np.uint8), cv2.MORPH_GRADIENT, square) > 0 for t in truths]
    outline = np.mean(lines, 0, dtype=np.float32)
    return Example((rgb2lab(image) / 100).astype(np.float32), outline, labels)


def _crop(example: Example, rng: np.random.Generator) -> Example:
    top, left = (rng.integers(side - CROP + 1) for side in example.outline.shape)
    parts = [part[top : top + CROP, left : left + CROP] for part in example]
    if rng.random() < 0.5:
        parts = [part[:, ::-1] for part in parts]
    if rng.random() < 0.3:
        turns = rng.integers(1, 4)
        parts = [np.rot90(part, turns) for part in parts]
    return Example(_recoloured(parts[0], rng), *parts[1:])


def _recoloured(lab: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    hue = rng.normal(0, 0.5)
    saturation = 0.0 if rng.random() < GREY_SHARE else np.exp(rng.normal(0, 0.25))
    mixing = np.zeros((3, 3), np.float32)
    mixing[0, 0] = np.exp(rng.normal(0, 0.2))
    mixing[1:, 1:] = [[np.cos(hue), np.sin(hue)], [-np.sin(hue), np.cos(hue)]]
    mixing[1:] *= saturation
    values = (lab - np.float32(photograph.INPUT_CENTRE)) @ mixing
    values[..., 0] += rng.normal(0, 0.06)
    if rng.random() < 0.15:
        values[..., 0] += rng.uniform(0, 0.03) * rng.standard_normal(lab.shape[:2], np.float32)
    return values * np.float32(photograph.INPUT_GAIN)


def _pairs(crop: Example, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of output pixels, near and far, and the share of annotators who keep each together."""
    side = CROP // 2
    first = rng.integers(side, size=(2, PAIRS))
    offsets = rng.normal(size=(2, PAIRS)) * np.exp(rng.uniform(1, 3.7, PAIRS))
    second = np.clip(first + offsets.astype(int), 0, side - 1)
    same = crop.labels[tuple(2 * first)] == crop.labels[tuple(2 * second)]
    places = np.stack([first[0] * side + first[1], second[0] * side + second[1]])
    return places, same.mean(-1, dtype=np.float32)


def _loss(network: Network, crops: list[Example], rng: np.random.Generator) -> torch.Tensor:
    images = torch.from_numpy(np.stack([crop.lab for crop in crops])).permute(0, 3, 1, 2)
    output = network(images).permute(0, 2, 3, 1)
    outline = torch.from_numpy(np.stack([crop.outline for crop in crops]))
    loss = functional.binary_cross_entropy_with_logits(
        output[..., OUTLINE],
        functional.avg_pool2d(outline, 2),
        pos_weight=torch.tensor(OUTLINE_WEIGHT),
    )
    places, same = map(np.stack, zip(*(_pairs(crop, rng) for crop in crops), strict=True))
    ends = output.flatten(1, 2)[torch.arange(BATCH)[:, None, None], places][..., DESCRIPTOR]
    distance = ((ends[:, 0] - ends[:, 1]).square().sum(-1) + 1e-3).sqrt()
    together = network.same_bias - distance
    return loss + 0.5 * functional.binary_cross_entropy_with_logits(together, torch.tensor(same))


def _exported(network: Network) -> dict[str, np.ndarray]:
    """Fold each normalisation into its convolution, and round the weights to bytes."""
    arrays = {}
    for name, module in network.eval().layers.items():
        folded = nn.utils.fuse_conv_bn_eval(*module[:2]) if len(module) > 1 else module[0]
        weights = folded.weight.detach().permute(2, 3, 1, 0).numpy()
        step = np.abs(weights).max((0, 1, 2)) / 127 + 1e-12
        arrays[f"{name}.weights"] = np.ascontiguousarray(np.round(weights / step), np.int8)
        arrays[f"{name}.step"] = step.astype(np.float32)
        arrays[f"{name}.bias"] = folded.bias.detach().numpy()
    return arrays


def fit(data: list, seed: int, steps: int = STEPS) -> dict[str, np.ndarray]:
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    examples = [_example(*rescaled(*pair, scale)) for pair in data for scale in SCALES]
    network = Network().to(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 8e-3, steps, pct_start=0.1)
    recent = []
    for step in range(1, steps + 1):
        crops = [_crop(examples[i], rng) for i in rng.integers(len(examples), size=BATCH)]
        loss = _loss(network, crops, rng)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        recent.append(loss.item())
        if step % 250 == 0:
            print(f"network: step {step} of {steps}, loss {np.mean(recent[-250:]):.4f}", flush=True)
    return _exported(network)
