"""Drawn nuclei of the kinds that the labelled sets lack, and drawn stacks of them."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from benchmarks.drawn_stacks import painted, pushed_apart, random_axes
from bmsseg.learn.crops import Crop, LabelledImage, blurred, sections_of, waves
from bmsseg.objects.votes import Scale
from training.cell_shapes import SIDE, depths, ovals
from training.stains import chromatin, log_uniform, restained, soft, sometimes

_STACK = 96, 128, 128  # in cubic voxels


def drawn_nuclei(seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng([seed, 2])
    return (_spotted, _on_grain, _packed, _with_giants, _spotted, _packed)[seed % 6](rng)


def _glow(labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """About 1 within the nuclei: even or mottled, and flat or dimmer towards the rim."""
    levels = np.exp(rng.normal(0, rng.uniform(0, 0.35), labels.max() + 1))[labels] * (labels > 0)
    rim = 1 - sometimes(rng, 0.7, 0.1, 0.5) * np.exp(-depths(labels)[0] / rng.uniform(1, 4))
    mottle = sometimes(rng, 0.8, 0.03, 0.3) * waves(SIDE, log_uniform(rng, 1.5, 6), rng)
    return levels * rim * np.exp(mottle)


def _in_noise(light: np.ndarray, most: float, rng: np.random.Generator) -> np.ndarray:
    grain = rng.standard_normal(light.shape) * (light.clip(0) + 0.5) ** rng.choice([0, 0.5])
    return np.float32(light + log_uniform(rng, 0.03, most) * grain)


def _spotted(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Most of the chromatin lies in a few spots or threads, as in mouse cells and in prophase."""
    diameter = log_uniform(rng, 22, 62)
    labels = ovals(diameter, rng.uniform(0.9, 1.9), rng)
    width = max(diameter * rng.uniform(0.025, 0.075), 0.8)
    deep = (labels > 0) & (depths(labels)[0] > rng.uniform(0, 2.5) * width)
    spots = deep * (rng.random(labels.shape) < log_uniform(rng, 3, 20) / diameter**2 / 0.6)
    spots = blurred(spots * rng.uniform(0.5, 1, labels.shape), width) * 2 * np.pi * width**2
    if (draw := rng.random()) < 0.3:
        spots = soft(spots, 0.4, 0.3)
    elif draw < 0.42:
        threads = soft(-np.abs(waves(SIDE, diameter / 5, rng)), -0.1, 0.2)
        spots = deep * threads * soft(waves(SIDE, diameter / 4, rng), 0, 1)
    light = _glow(labels, rng) + log_uniform(rng, 2, 15) * spots * (labels > 0)
    return _in_noise(blurred(light, rng.uniform(0.5, 1.5)), 0.5, rng), labels


def _on_grain(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """As in yolk, or after a camera's own smoothing."""
    diameter = log_uniform(rng, 18, 55)
    labels = ovals(diameter, log_uniform(rng, 1.1, 4), rng)
    grain = blurred(rng.standard_normal(labels.shape), rng.uniform(0.7, 1.2 + diameter / 20))
    grain = np.exp(grain / grain.std() * 0.4) if rng.random() < 0.25 else grain
    light = blurred(_glow(labels, rng), rng.uniform(0.6, 0.08 * diameter))
    return _in_noise(light + rng.uniform(0.08, 0.33) * grain / grain.std(), 0.1, rng), labels


def _packed(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Pressed into masses, on which the image's median may lie."""
    labels = ovals(log_uniform(rng, 13, 36), rng.uniform(0.55, 0.85), rng)
    light = _glow(labels, rng)
    light *= 1 - rng.uniform(0.1, 0.45) * np.exp(-depths(labels)[0] / 2.5)
    return _in_noise(blurred(light, rng.uniform(0.6, 1.4)), 0.3, rng), labels


def _with_giants(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    labels = ovals(rng.uniform(14, 26), rng.uniform(0.9, 2), rng, giants=rng.integers(1, 4))
    light = blurred(_glow(labels, rng), rng.uniform(0.5, 1.4))
    if (draw := rng.random()) < 0.25:
        return _in_noise(light, 0.15, rng), labels
    if draw < 0.55:
        crop = Crop(light[..., None], None, labels, labels >= 0)
        return restained(crop, labels < 0, rng).values, labels
    if draw < 0.7:
        light = blurred((labels > 0) * chromatin(labels, light, rng), 0.8)
    stroma = np.exp(rng.uniform(0, 0.4) * waves(SIDE, log_uniform(rng, 2, 12), rng))
    density = light[..., None] * rng.uniform((0.5, 0.7, 0.2), (1.2, 1.4, 0.6))
    density += (stroma * (1 - light.clip(0, 0.7)))[..., None] * rng.uniform(0.05, (0.2, 0.6, 0.3))
    return np.float32(np.exp(-density) + rng.normal(0, 0.03 * rng.random(), density.shape)), labels


def drawn_sections(seed: int) -> Iterator[LabelledImage]:
    """Of a stack that is sharp, blurred or hazy, as the network is shown them."""
    rng, extent = np.random.default_rng([seed, 3]), np.array(_STACK)
    diameter, depth = log_uniform(rng, 13, 32), int(rng.integers(1, 5))
    count = max(round(log_uniform(rng, 0.04, 0.5) * extent.prod() / (np.pi / 6 * diameter**3)), 3)
    radii = diameter / 2 * rng.uniform(1.05, 1.5) ** rng.uniform(-1, 1, count)
    centres = pushed_apart(rng.random((count, 3)) * extent, radii * rng.uniform(1, 1.3), extent, 30)
    axes = random_axes(radii, 3, rng) if rng.random() < 0.7 else radii[:, None, None] * np.eye(3)
    lights = np.exp(rng.normal(0, rng.uniform(0, 0.3), count))
    light, labels = painted(extent, centres, axes, lights, rng.integers(2**31, size=count))
    if rng.random() < 0.5:  # evenly lit
        light = np.float32(np.append(0, lights))[labels]
    across = sometimes(rng, 0.9, 0.5, 0.8 + diameter / 20)
    light = ndimage.gaussian_filter(light, (across * rng.uniform(1, 3), across, across))
    if rng.random() < 0.45:
        near = ndimage.gaussian_filter(light, (rng.uniform(3, 8), 1, 1), truncate=2.5)
        far = ndimage.gaussian_filter(near, (12, 4, 4), truncate=2)
        light = light + rng.uniform(0, 3) * near + rng.uniform(0, 3) * far
    planes = np.s_[depth // 2 :: depth]
    light = _in_noise(light[planes] / light[labels > 0].mean(), 0.25, rng)
    return sections_of(light[..., None], None, labels[planes], None, Scale(1, (depth, 1, 1), True))
