"""Paint a crop's nuclei into made-up tissue, since the data hold few crowded, stained sections."""

import numpy as np

from bmsseg.learn.crops import Crop, LabelledImage, blurred, random_factor, waves

# Optical densities in red, green and blue (Ruifrok and Johnston, 2001).
HAEMATOXYLIN, EOSIN, DAB = (0.65, 0.70, 0.29), (0.07, 0.99, 0.11), (0.27, 0.57, 0.78)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def sometimes(rng: np.random.Generator, probability: float, low: float, high: float) -> float:
    return rng.uniform(low, high) * (rng.random() < probability)


def soft(values: np.ndarray, threshold: float, width: float = 0.3) -> np.ndarray:
    return np.clip((values - threshold) / width + 0.5, 0, 1)


def label_means(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(labels.ravel(), values.ravel()) / np.maximum(np.bincount(labels.ravel()), 1)


def fibres_of(side: int, rng: np.random.Generator) -> np.ndarray:
    """Noise drawn out along a wavering direction."""
    rows, columns = np.indices((side, side), np.float32)
    angle, bend = rng.uniform(0, np.pi), rng.uniform(2, 12) * waves(side, rng.uniform(20, 50), rng)
    across = (rows * np.cos(angle) + columns * np.sin(angle) + bend) * 3 / rng.uniform(1.5, 5)
    along = (columns * np.cos(angle) - rows * np.sin(angle)) * 3 / rng.uniform(8, 40)
    return waves(128, 3, rng)[across.astype(int) % 128, along.astype(int) % 128]


def chromatin(labels: np.ndarray, real: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The stain within nuclei: dense or hollow, with rims, grain and nucleoli."""
    side, count = len(labels), labels.max() + 1

    def each(values: np.ndarray) -> np.ndarray:
        return values.astype(np.float32).take(labels)

    means = label_means(labels, real)
    texture = np.clip(real / each(np.maximum(means, 0.02)), 0.3, 2) ** rng.uniform(0, 1.2)
    edges = (labels != np.roll(labels, 1, 0)) | (labels != np.roll(labels, -1, 0))
    edges |= (labels != np.roll(labels, 1, 1)) | (labels != np.roll(labels, -1, 1))
    rim = np.minimum(1.6 * blurred(edges, rng.uniform(0.6, 1.6)), 1)
    rim *= np.clip(rng.uniform(0.55, 1) + 0.4 * waves(side, rng.uniform(2, 6), rng), 0, 1.4)
    hollow = each(np.clip(rng.uniform(-0.2, 1) + rng.normal(0, 0.22, count), 0, 0.92))
    grain = rng.uniform(0.05, 0.45) * waves(side, rng.uniform(1.2, 3.5), rng)
    grain += rng.uniform(0, 0.25) * waves(side, 6, rng)
    nucleoli = rng.uniform(0.2, 1) * soft(
        waves(side, rng.uniform(1.8, 4.5), rng), rng.uniform(0.6, 1.9), 1.2
    )
    body = (1 - hollow * (1 - rim)) * texture * np.exp(grain * (0.6 + hollow)) + nucleoli * hollow
    return body * each(np.exp(rng.normal(0, rng.uniform(0.1, 0.35), count)))


def _stroma(side: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The densities of haematoxylin and eosin between the nuclei, about 1 at their usual."""
    fibrous = soft(waves(side, 50, rng), rng.normal(0.2, 0.9), 0.6)
    fibres, grain = fibres_of(side, rng), waves(side, rng.uniform(1.3, 3.5), rng)
    texture = rng.uniform(0.2, 0.6) * fibres * fibrous + rng.uniform(0.05, 0.3) * grain
    texture += rng.uniform(0.1, 0.45) * waves(side, rng.uniform(4, 12), rng)
    gaps = np.maximum(
        soft(waves(side, rng.uniform(5, 35), rng) + 0.25 * grain, rng.uniform(0, 2.5), 0.6),
        soft(-fibres, rng.uniform(0.2, 2), 0.8) * fibrous,
    )
    matter = np.exp(texture) * (1 - rng.uniform(0.7, 1) * gaps)
    if rng.random() < 0.3:  # the membranes of cells
        walls = soft(-np.abs(waves(side, rng.uniform(12, 30), rng)), -0.1, 0.2)
        matter += rng.uniform(0.2, 1) * walls * np.exp(0.4 * grain)
    patches = np.exp(0.3 * waves(side, 30, rng))
    return matter * patches * (1 - 0.5 * fibrous), matter * (1 + rng.uniform(0, 0.8) * fibrous)


def restained(crop: Crop, decoys: np.ndarray, rng: np.random.Generator) -> Crop:
    """`crop` has one band, with bright nuclei. `decoys` marks shapes for red blood cells."""
    labels, real, side = crop.labels, crop.values[..., 0], len(crop.labels)
    inside = blurred(labels > 0, rng.uniform(0.5, 1.2))
    blue, pink = _stroma(side, rng)
    around = np.minimum(2 * blurred(labels > 0, rng.uniform(2, 6)), 1)
    if (draw := rng.random()) < 0.25:  # cytoplasm that has shrunk from the nucleus
        clear = 1 - around * soft(waves(side, 15, rng), 0, 1.5)
        blue, pink = blue * clear, pink * clear
    elif draw < 0.6:
        blue = blue * (0.6 + 0.7 * around)
    blue *= rng.uniform(0.05, 0.5)
    pink *= rng.uniform(0.1, 0.9)
    if rng.random() < 0.3:
        blood = blurred(decoys, 0.8)
        pink += blood * (rng.uniform(0.8, 2) * np.exp(0.2 * waves(side, 5, rng)) - pink)
        blue *= 1 - 0.5 * blood
    blue += inside * (chromatin(labels, real, rng) + rng.uniform(0, 0.5) * blue - blue)
    pink *= 1 - inside * rng.uniform(0.15, 0.95)

    if (draw := rng.random()) < 0.12:  # the same tissue under fluorescence
        pixels = blue[..., None]
    else:
        first, second = (np.abs(rng.normal(stain, 0.08)) for stain in (HAEMATOXYLIN, EOSIN))
        first += rng.uniform(0, 0.3) * np.array([0, 0.4, 1])  # as scanners see them
        second += rng.uniform(0.05, 0.55) * np.array([0.55, 0, 1])
        density = blue[..., None] * first * rng.uniform(0.7, 2.2)
        if draw < 0.22:  # an immunostain: some nuclei are brown
            brown = (rng.random(labels.max() + 1) < rng.random()).take(labels) * inside * blue
            density += brown[..., None] * (np.array(DAB) * rng.uniform(1.2, 2.5) - 0.7 * first)
            second = np.array(DAB) * rng.uniform(0, 0.6)
        pixels = np.exp(-density - pink[..., None] * second * random_factor(rng, 1.5))
        pixels = pixels.mean(-1, keepdims=True) if draw > 0.94 else pixels
    pixels = blurred(pixels, rng.uniform(0.4, 1.1))
    pixels += rng.uniform(0, 0.015) * rng.standard_normal(pixels.shape, np.float32)
    return Crop(centred(pixels), None, labels, crop.mask)


def stained_otherwise(crop: Crop, source: LabelledImage, rng: np.random.Generator) -> Crop:
    """A crop of an 8-bit photograph of a section, with each stain weaker or stronger."""
    light = (crop.values * source.span + source.middle).clip(2, 255) / 255
    stains = np.array([HAEMATOXYLIN, EOSIN, np.cross(HAEMATOXYLIN, EOSIN)])
    others = stains * [[random_factor(rng, most)] for most in (1.4, 2, 1.5)]
    errors = rng.normal(0, 0.07, (3, 3))
    errors[1, 2] += rng.uniform(-0.1, 0.3)  # eosin may be nearer red than pink
    others += errors
    mixing = np.linalg.solve(stains, others) * rng.uniform(0.7, 2.2)
    values = np.exp(np.log(light) @ mixing.astype(np.float32))
    values -= values[::4, ::4].mean((0, 1))
    was = crop.values[::4, ::4].std((0, 1)).max()
    return crop._replace(values=values * (was / (values[::4, ::4].std((0, 1)).max() + 1e-6)))


def centred(pixels: np.ndarray) -> np.ndarray:
    """Roughly as the values of a crop are."""
    some = np.sort(pixels[::4, ::4].reshape(-1, pixels.shape[-1]), 0)
    low, middle, high = some[[len(some) // 100, len(some) // 2, -1 - len(some) // 100]]
    return np.float32((pixels - middle) / max((high - low).max(), 1e-3))
