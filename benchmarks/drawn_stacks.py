"""Drawn stacks of crowded, touching nuclei, whose labels are known."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree


def pushed_apart(centres: np.ndarray, radii: np.ndarray, extent, rounds: int) -> np.ndarray:
    """Balls that overlap push each other, and stay within the extent."""
    for _ in range(rounds):
        first, second = KDTree(centres).query_pairs(2 * radii.max(), output_type="ndarray").T
        apart = centres[first] - centres[second]
        distances = np.linalg.norm(apart, axis=1) + 1e-9
        push = 0.3 * apart * ((radii[first] + radii[second]) / distances - 1).clip(0)[:, None]
        centres = centres.copy()
        np.add.at(centres, first, push)
        np.add.at(centres, second, -push)
        centres = centres.clip(0.6 * radii[:, None], extent - 0.6 * radii[:, None])
    return centres


def painted(shape, centres, axes, lights, seeds) -> tuple[np.ndarray, np.ndarray]:
    """The light and the labels of textured ellipsoids, flattened where they press on each other.

    The columns of each matrix in `axes` are one's semi-axes. Its seed decides its texture.
    """
    labels, light = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
    depths = np.ones(shape, np.float32)
    for label, (centre, own) in enumerate(zip(centres, axes, strict=True), 1):
        reach = np.linalg.norm(own, axis=1) + 1
        ends = np.clip([centre - reach, centre + reach + 1], 0, shape).astype(int)
        box = tuple(map(slice, *ends))
        places = np.moveaxis(np.mgrid[box], 0, -1) - centre
        within = places @ np.linalg.inv(own).T
        inside = (depth := np.linalg.norm(within, axis=-1)) < depths[box]
        grain = np.random.default_rng(seeds[label - 1]).standard_normal((9,) * len(shape))
        texture = ndimage.map_coordinates(grain, 4 + 4 * within[inside].T, order=1)
        rim = 1 - 0.3 * depth[inside] ** 4
        light[box][inside] = lights[label - 1] * np.exp(0.25 * texture) * rim
        labels[box][inside], depths[box][inside] = label, depth[inside]
    return light, labels


def random_axes(radii: np.ndarray, ndim: int, rng: np.random.Generator) -> np.ndarray:
    turns = np.linalg.qr(rng.standard_normal((len(radii), ndim, ndim)))[0]
    stretch = rng.uniform(-0.2, 0.2, (len(radii), 1, ndim))
    return turns * np.exp(stretch - stretch.mean(-1, keepdims=True)) * radii[:, None, None]


def stack(
    shape=(32, 128, 128), depth=2, diameter=20.0, fill=0.4, blur=0.1, noise=0.1, variety=1.2, seed=0
):
    """A uint16 volume and its labels. A voxel is `depth` times as deep as it is wide.

    Nuclei take about the share `fill` of it. The `blur` along z is in diameters, and the `noise` in
    their brightness. Their widths differ from the diameter by up to the factor `variety`.
    """
    rng, extent = np.random.default_rng(seed), np.multiply(shape, (depth, 1, 1))
    count = round(fill * extent.prod() / (np.pi / 6 * diameter**3))
    radii = diameter / 2 * variety ** rng.uniform(-1, 1, count)
    centres = pushed_apart(rng.random((count, 3)) * extent, 0.95 * radii, extent, 30)
    lights, seeds = rng.uniform(0.6, 1.4, count), rng.integers(2**31, size=count)
    light, labels = painted(extent, centres, random_axes(radii, 3, rng), lights, seeds)
    planes = np.s_[depth // 2 :: depth]
    light = ndimage.gaussian_filter1d(light, blur * diameter, 0)[planes]
    light = ndimage.gaussian_filter(light, 0.9, axes=(1, 2))
    light *= np.linspace(1, 0.7, len(light), dtype=np.float32)[:, None, None]  # dimmer when deeper
    light += noise * np.sqrt(0.3 + 0.7 * light) * rng.standard_normal(light.shape, np.float32)
    return (300 + 1000 * light).clip(0).astype(np.uint16), labels[planes]


def balls(radius=9, depth=1, blur=(0, 0, 0), haze=0.0) -> tuple[np.ndarray, np.ndarray]:
    """Twelve even balls in two layers. `haze` is their light that strays far along z."""
    within = np.indices((6 * radius, 6 * radius, 9 * radius)) % (3 * radius) - 1.5 * radius
    labels = ndimage.label(np.linalg.norm(within + 0.3, axis=0) < radius)[0]
    light = ndimage.gaussian_filter(np.float32(labels > 0), blur)
    if haze:
        light += haze * ndimage.gaussian_filter(light, (1.2 * radius, 2, 2), mode="constant")
    planes = np.s_[depth // 2 :: depth]
    noise = np.random.default_rng(0).normal(0, 25, labels[planes].shape)
    return np.uint16(300 + 1500 * light[planes] + noise), labels[planes]
