"""Drawn images whose labels are known, for the tests and the manual's pictures."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree


def _mottle(shape: tuple[int, ...], sigma: float, rng: np.random.Generator) -> np.ndarray:
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), sigma)
    return noise / noise.std()


def ellipses(
    shape: tuple[int, int], diameters: Sequence[float], seed: int, stretch: float = 1.25
) -> np.ndarray:
    """The labels of as many as fit. They may touch, and the image's edge cuts none by much."""
    rng, labels = np.random.default_rng(seed), np.zeros(shape, np.int32)
    for diameter in diameters:
        for _ in range(30):
            long, angle = rng.uniform(stretch**0.5, stretch), rng.uniform(0, np.pi)
            centre = rng.uniform(0.35 * diameter, np.subtract(shape, 0.35 * diameter))
            reach = diameter * long / 2 + 1
            box = tuple(
                slice(max(int(at - reach), 0), min(int(at + reach) + 1, length))
                for at, length in zip(centre, shape, strict=True)
            )
            y, x = np.mgrid[box] - centre[:, None, None]
            u, v = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
            inside = np.hypot(u / long, v * long) < diameter / 2
            if (labels[box][inside] > 0).mean() < 0.04:
                labels[box][inside & (labels[box] == 0)] = labels.max() + 1
                break
    return labels


def glowing(labels: np.ndarray, seed: int = 0) -> np.ndarray:
    """As nuclei look under fluorescence, in uint8: mottled, dimmer at the rim, and in noise."""
    rng, light = np.random.default_rng(seed), np.zeros(labels.shape)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        depth = ndimage.distance_transform_edt(np.pad(labels[box] == label, 1))[1:-1, 1:-1]
        light[box] += rng.uniform(90, 190) * (depth / depth.max()) ** 0.25
    light = ndimage.gaussian_filter(light * np.exp(0.12 * _mottle(labels.shape, 1.5, rng)), 0.8)
    return (12 + light + rng.normal(0, 3, labels.shape)).clip(0, 255).astype(np.uint8)


def nuclei(shape=(256, 256), diameters: Sequence[float] = (22,) * 40, seed=0) -> tuple:
    labels = ellipses(shape, diameters, seed)
    return glowing(labels, seed), labels


def fields(side: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Plots of like colours, with furrows and patches, between faint tracks."""
    rng, places = np.random.default_rng(seed), np.indices((side, side)).transpose(1, 2, 0)
    plots = KDTree(rng.uniform(0, side, (14, 2))).query(places, p=1)[1]
    angles = rng.uniform(0, np.pi, 14)[plots]
    furrows = np.sin(places[..., 0] * np.cos(angles) + places[..., 1] * np.sin(angles))
    tracks = ndimage.morphological_gradient(plots, 2) > 0
    shade = 4 * furrows + 5 * _mottle(plots.shape, 6, rng) + 14 * tracks
    colours = rng.normal((110, 120, 80), (9, 6, 6), (14, 3))[plots] + shade[..., None]
    return (colours + rng.normal(0, 3, colours.shape)).clip(0, 255).astype(np.uint8), plots + 1


def rings_among_spots(side: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Only the hollow cells are labelled, where a model of nuclei would take the solid ones."""
    labels = ellipses((side, side), [26] * (side**2 // 1300), seed)
    hollow = np.where(labels % 2 == 1, labels, 0)
    even = ndimage.minimum_filter(hollow, 4) == ndimage.maximum_filter(hollow, 4)
    image = glowing(np.where(even & (hollow > 0), 0, labels), seed)
    return image, (hollow + 1) // 2


def in_heavy_noise(seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Nuclei 50 pixels across, under noise whose standard deviation is their contrast."""
    labels = ellipses((512, 512), [50] * 30, seed)
    light = glowing(labels, seed).astype(float)
    contrast = light[labels > 0].mean() - light[labels == 0].mean()
    return light + np.random.default_rng(seed).normal(0, contrast, labels.shape), labels


def with_bright_spots(seed: int, diameter: float = 45) -> tuple[np.ndarray, np.ndarray]:
    """Faint nuclei, each with a few spots that are five to ten times as bright."""
    rng, labels = np.random.default_rng(seed), ellipses((400, 400), [diameter] * 18, seed)
    light, places = 1.0 * (labels > 0), np.indices(labels.shape).transpose(1, 2, 0)
    for label in range(1, labels.max() + 1):
        inner = np.argwhere(ndimage.binary_erosion(labels == label, iterations=4))
        spots = KDTree(rng.choice(inner, rng.integers(4, 10)))
        near = spots.query(places[labels == label])[0] < rng.uniform(0.04, 0.07) * diameter
        light[labels == label] = np.where(near, rng.uniform(5, 10), 1)
    return np.uint16(rng.poisson(100 + 90 * ndimage.gaussian_filter(light, 1))), labels


def on_coarse_grain(seed: int, diameter: float = 30) -> tuple[np.ndarray, np.ndarray]:
    """A few soft nuclei, five times as bright as the grain."""
    rng, labels = np.random.default_rng(seed), ellipses((240, 360), [diameter] * 5, seed)
    light = 5 * ndimage.gaussian_filter(1.0 * (labels > 0), 1.5) + _mottle(labels.shape, 1.6, rng)
    return np.uint8((70 + 22 * light).clip(0, 255)), labels


def with_giants(seed: int, diameter: float = 20) -> tuple[np.ndarray, np.ndarray]:
    """A stained section, whose first three nuclei are six times as wide as the others."""
    rng = np.random.default_rng(seed)
    labels = ellipses((round(26 * diameter),) * 2, [6 * diameter] * 3 + [diameter] * 90, seed)
    inside = ndimage.gaussian_filter(1.0 * (labels > 0), 0.9)[..., None]
    colours = inside * (95, 60, 140) + (1 - inside) * (230, 175, 205)
    shade = 9 * _mottle(labels.shape, 1.5, rng) + 6 * _mottle(labels.shape, 5, rng)
    return np.uint8((colours + shade[..., None]).clip(0, 255)), labels


def sticks(seed: int, length=120, width=12, pointed=True) -> tuple[np.ndarray, np.ndarray]:
    """Seeds, or rods with round ends. Half of them lie against the side of another."""
    rng, side = np.random.default_rng(seed), 5 * length
    labels, light, (y, x) = (
        np.zeros((side, side), int),
        np.zeros((side, side)),
        np.ogrid[:side, :side],
    )
    for k in range(50):
        if k % 2 == 0:
            centre, angle = rng.uniform(0.7 * length, side - 0.7 * length, 2), rng.uniform(0, np.pi)
        u, v = (y - centre[0], x - centre[1])
        u, v = u * np.cos(angle) + v * np.sin(angle), v * np.cos(angle) - u * np.sin(angle)
        u, v = u - k % 2 * rng.uniform(-0.2, 0.2) * length, v - k % 2 * width
        along = u / length if pointed else (np.abs(u) - (length - width) / 2).clip(0) / width
        inside = (out := 2 * np.hypot(along, v / width)) < 1
        if (labels[inside] > 0).mean() < 0.02:
            labels[inside] = labels.max() + 1
            light[inside] = rng.uniform(130, 200) * (1 - 0.5 * out[inside] ** 2)
    light = ndimage.gaussian_filter(light, 0.8) + rng.normal(25, 4, light.shape)
    return np.uint8(light.clip(0, 255)), labels
