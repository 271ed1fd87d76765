"""Crops that look as if they held objects, and hold none or only tiny ones."""

import numpy as np

from bmsseg.learn.crops import Crop, LabelledImage, blurred, cut, random_factor, waves
from training.stains import log_uniform, soft


def lit_unevenly(side: int, rng: np.random.Generator) -> Crop:
    """An empty field as the search for the size shows it: small, and with little noise left."""
    rows = min(int(log_uniform(rng, 16, 150)), side)
    columns = min(int(rows * random_factor(rng, 1.6)), side)
    y, x = np.indices((side, side), np.float32) / max(rows, columns)
    middle = rng.normal(0.5, 0.2, 2)
    light = rng.normal() * y + rng.normal() * x
    light += rng.choice([0, 3]) * np.exp(
        -rng.uniform(0.5, 3) * np.hypot(y - middle[0], x - middle[1]) ** 2
    )
    grain = rng.standard_normal((side, side, rng.choice([1, 1, 3])), np.float32)
    values = light[..., None] + log_uniform(rng, 0.005, 1) * blurred(grain, rng.uniform(0, 0.7))
    mask = np.zeros((side, side), bool)
    mask[:rows, :columns] = True
    return Crop(np.float32(values), None, np.zeros((side, side), np.int32), mask)


def between_objects(source: LabelledImage, side: int, rng: np.random.Generator) -> Crop:
    """A real background, with its glow and debris, exposed as if it were a whole image."""
    crop = cut(source, side, random_factor(rng, 1.4), rng)
    taken = (crop.labels > 0) | ~crop.mask
    for length in (np.linspace(1, 0.3, 40) * side).astype(int):
        top, left = rng.integers(side - length + 1, size=2)
        if not taken[box := np.s_[top : top + length, left : left + length]].any():
            mask = np.zeros_like(taken)
            mask[box] = True
            return Crop(crop.values, None, 0 * crop.labels, mask)
    return crop


def fragment(source: LabelledImage, side: int, rng: np.random.Generator) -> Crop:
    """A piece of a section from afar, which is no nucleus, however round it is."""
    crop = cut(source, side, log_uniform(rng, 1 / 20, 1 / 3), rng)
    radius = min(np.sqrt(crop.mask.sum()), side) * rng.uniform(0.25, 0.5)
    away = np.hypot(*(np.indices((side, side), np.float32) - side / 2)) / radius
    cover = soft(rng.uniform(0, 0.15) * waves(side, radius, rng) - away, -1, 1 / radius) * crop.mask
    glass = (rng.uniform(235, 255) - source.middle) / source.span if source.height > 0.5 else -0.1
    values = glass + cover[..., None] * (crop.values - glass)
    values += 0.01 * rng.random() * rng.standard_normal(values.shape, np.float32)
    whole = np.abs(np.indices((side, side)) - side / 2).max(0) < radius * rng.uniform(1.1, 4)
    return Crop(np.float32(values), None, crop.labels * (cover > 0.5), whole)
