"""Drawn films of textured nuclei that move, touch, divide and fade, with their true tracks."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from benchmarks.drawn_stacks import painted, pushed_apart, random_axes

_CYCLE = 12  # frames; a daughter divides no sooner, and grows to full size in that time
_FADING = 0.8  # a frame, for a nucleus that dies


class Film(NamedTuple):
    pixels: np.ndarray
    tracks: np.ndarray
    parents: dict[int, int]  # by daughter


def film(
    frames=30, shape=(256, 256), count=30, diameter=22.0, step=0.1, noise=0.08, seed=0
) -> Film:
    """A `step` is a nucleus's usual move in a frame, in diameters. The field also drifts.

    With three lengths in `shape`, the frames are volumes.
    """
    rng, extent, ndim = np.random.default_rng(seed), np.array(shape, float), len(shape)
    full = diameter / 2 * rng.uniform(0.85, 1.15, count)
    centres = pushed_apart(rng.random((count, ndim)) * extent, full, extent, 30)
    numbers, ages = np.arange(1, count + 1), rng.integers(_CYCLE // 2, 2 * _CYCLE, count)
    forms, lights = random_axes(np.ones(count), ndim, rng), rng.uniform(0.6, 1.3, count)
    velocities, dying = np.zeros((count, ndim)), np.zeros(count, bool)
    drift, images, tracks, parents = rng.normal(0, 0.03 * diameter, ndim), [], [], {}
    for frame in range(frames):
        radii = full * (0.5 + 0.5 * np.minimum(ages / _CYCLE, 1)) ** (1 / ndim)
        velocities = 0.6 * velocities + 0.8 * rng.normal(0, step * diameter, centres.shape)
        centres = pushed_apart(centres + velocities + drift, 0.95 * radii, extent, 4)
        light, labels = painted(
            shape, centres, forms * radii[:, None, None], lights, numbers + seed
        )
        light = ndimage.gaussian_filter(light, 0.9) * 0.5 ** (frame / frames)  # it bleaches
        images.append(300 + 1000 * (light + rng.normal(0, noise, shape)))
        tracks.append(np.append(0, numbers)[labels])

        dying |= rng.random(len(numbers)) < 0.004
        lights, ages = np.where(dying, _FADING * lights, lights), ages + 1
        divides = (
            (ages > _CYCLE) & ~dying & (rng.random(len(numbers)) < 0.025 * (frame + 1 < frames))
        )
        stay, mothers = np.flatnonzero(~divides & (lights > 0.3)), np.flatnonzero(divides).repeat(2)
        daughters = max(count, *parents, 0) + 1 + np.arange(len(mothers))
        parents |= dict(zip(daughters.tolist(), numbers[mothers].tolist(), strict=True))
        ways = rng.standard_normal((len(mothers) // 2, 1, ndim)) * [[1], [-1]]
        ways = (ways / np.linalg.norm(ways, axis=-1, keepdims=True)).reshape(-1, ndim)
        numbers, ages = np.append(numbers[stay], daughters), np.append(ages[stay], 0 * daughters)
        full, centres, forms, lights, velocities, dying = (
            column[np.append(stay, mothers)]
            for column in (full, centres, forms, lights, velocities, dying)
        )
        centres[len(stay) :] += 0.65 * ways * radii[mothers, None]
    return Film(np.array(images).clip(0).astype(np.uint16), np.array(tracks, np.int32), parents)
