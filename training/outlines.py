"""What the networks for photographs are fitted to: outlines, and which pixels belong together."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import torch
from skimage.color import rgb2lab
from torch.nn import functional

from bmsseg.learn.trainer import Trainer, add_enlarged, batch_of
from bmsseg.networks import deep, photograph
from bmsseg.networks.layers import Weights
from bmsseg.networks.photograph import CHANNELS, DESCRIPTOR, OUTLINE
from training import fitting

BATCH, CROP = 6, 192
GREY_SHARE, TURNED_SHARE = 0.2, 0.3
HUE_SPREAD, HUE_SPREAD_WITH_PATCHES = 0.5, 0.3  # radians; DINOv2's patches keep the true hue
OUTLINE_WEIGHT = 3.0  # outlines are rare, and missing one costs a whole region
PAIRS = 1024  # pixel pairs a crop, for the descriptors
EVEN_DISTANCE = 3.5  # between the descriptors of pixels that are as often together as apart
DROPOUT = 0.3  # of DINOv2's channels
BSDS500 = (
    "the 200 train photographs of BSDS500 and their annotators' segmentations (Arbeláez, Maire, "
    "Fowlkes and Malik, 2011), published for research"
)


class Example(NamedTuple):
    lab: np.ndarray  # rows × columns × 3
    outline: np.ndarray  # the share of the segmentations that have a line here
    labels: np.ndarray  # rows × columns × segmentations
    coarse: tuple[np.ndarray, ...] = ()  # for the deep network: patches, and their likeness


def rescaled(image: np.ndarray, truths: list, scale: float) -> tuple[np.ndarray, list]:
    size = round(image.shape[1] * scale), round(image.shape[0] * scale)
    method = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
    return cv2.resize(image, size, interpolation=method), [
        cv2.resize(truth, size, interpolation=cv2.INTER_NEAREST_EXACT) for truth in truths
    ]


def lab_of(image: np.ndarray) -> np.ndarray:
    return (rgb2lab(image if image.ndim == 3 else np.dstack([image] * 3)) / 100).astype(np.float32)


def example(image: np.ndarray, truths: list, patches: np.ndarray | None = None) -> Example:
    labels = [truth.astype(np.uint8) for truth in truths]
    lines = [cv2.morphologyEx(each, cv2.MORPH_GRADIENT, np.ones((3, 3))) > 0 for each in labels]
    halves = (values.astype(np.float16) for values in (lab_of(image), np.mean(lines, 0)))
    coarse = () if patches is None else (patches, deep.likeness_of(patches))
    return Example(*halves, np.stack(labels, -1), coarse)


def _crop(example: Example, rng: np.random.Generator) -> Example:
    """Patches cannot be mirrored, nor cut."""
    grid = deep.STRIDE if example.coarse else 1
    top, left = (rng.integers((side - CROP) // grid + 1) for side in example.outline.shape)
    parts = [part[top * grid :, left * grid :][:CROP, :CROP] for part in example[:3]]
    coarse = tuple(part[top:, left:][: CROP // grid, : CROP // grid] for part in example.coarse)
    if not coarse and rng.random() < 0.5:
        parts = [part[:, ::-1] for part in parts]
    if not coarse and rng.random() < TURNED_SHARE:
        turns = rng.integers(1, 4)
        parts = [np.rot90(part, turns) for part in parts]
    lab = torch.from_numpy(parts[0].copy()).float().numpy()  # NumPy is slow with float16
    return Example(
        _recoloured(lab, HUE_SPREAD_WITH_PATCHES if coarse else HUE_SPREAD, rng),
        parts[1],
        parts[2],
        coarse,
    )


def _recoloured(lab: np.ndarray, hue_spread: float, rng: np.random.Generator) -> np.ndarray:
    hue = rng.normal(0, hue_spread)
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
    """Pairs of output pixels, near and far, and the share of segmentations that join each."""
    side = CROP // 2
    first = rng.integers(side, size=(2, PAIRS))
    offsets = rng.normal(size=(2, PAIRS)) * np.exp(rng.uniform(1, 4, PAIRS))
    second = np.clip(first + offsets.astype(int), 0, side - 1)
    same = crop.labels[tuple(2 * first)] == crop.labels[tuple(2 * second)]
    return np.stack([first.T, second.T]), same.mean(-1, dtype=np.float32)


def loss(examples: Sequence[Example], trainer: Trainer, step: int) -> torch.Tensor:
    rng = np.random.default_rng(step)
    crops = [_crop(examples[index], rng) for index in rng.integers(len(examples), size=BATCH)]
    places, same = (
        torch.from_numpy(np.stack(each))
        for each in zip(*(_pairs(crop, rng) for crop in crops), strict=True)
    )
    images, further = batch_of([crop.lab for crop in crops]), []
    if crops[0].coarse:
        patches, likeness = map(batch_of, zip(*(crop.coarse for crop in crops), strict=True))
        kept = (rng.random((BATCH, patches.shape[1], 1, 1)) > DROPOUT) / (1 - DROPOUT)
        patches *= torch.from_numpy(kept).float()
        output, meaning = deep.forward(images, patches, likeness, trainer.convolve, add_enlarged)
        where = ((places + 0.5) / (CROP / 4) - 1).flip(-1)
        further = [
            functional.grid_sample(meaning, where, "bilinear", "border", False).movedim(1, -1)
        ]
        output = output.movedim(1, -1)
    else:
        output = photograph.forward(images, trainer.convolve, add_enlarged)
        output = output.movedim(1, -1)[..., :CHANNELS]
    own = output[torch.arange(BATCH)[:, None, None], places[..., 0], places[..., 1]]
    ends = torch.cat([own[..., DESCRIPTOR], *further], -1)
    distance = ((ends[:, 0] - ends[:, 1]).square().sum(-1) + 1e-3).sqrt()
    outline = functional.avg_pool2d(batch_of([crop.outline[..., None] for crop in crops])[:, 0], 2)
    return functional.binary_cross_entropy_with_logits(
        output[..., OUTLINE], outline, pos_weight=torch.tensor(OUTLINE_WEIGHT)
    ) + functional.binary_cross_entropy_with_logits(EVEN_DISTANCE - distance, same)


def ship(path: Path, weights: Weights, data: str) -> None:
    """With the kernels rounded to bytes."""
    arrays: dict[str, object] = {"data": data}
    for name, (kernel, bias) in weights.items():
        step = np.abs(kernel).max((0, 1, 2)) / 127 + np.float32(1e-12)
        rounded = np.round(kernel / step).astype(np.int8)
        arrays |= {f"{name}.weights": rounded, f"{name}.step": step, f"{name}.bias": bias}
    fitting.save(path, arrays)
