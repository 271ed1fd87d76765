"""What befalls real images, and is no object: lettering, margins, glare, noise and JPEG."""

from functools import cache
from io import BytesIO

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from bmsseg.learn.crops import Crop, blurred, random_factor, waves
from training.stains import centred, label_means

_WORDS = "{} um", "{}um", "{} nm", "{} mm", "t = {} min", "00:{}", "{}x", "Day {}"
_NAMES = "DAPI", "GFP", "Merge", "Control", "WT", "Hoechst", "(a)", "b)", *"ABCDOabcdeo08"


def flawed(crop: Crop, rng: np.random.Generator) -> Crop:
    for probability, flaw in (
        (0.12, _shaded),
        (0.08, _clipped),
        (0.10, _lettered),
        (0.04, _specked),
        (0.06, _in_margin),
        (0.12, compressed_as_jpeg),
    ):
        if rng.random() < probability:
            crop = flaw(crop, rng)
    return crop


def noisy(crop: Crop, diameter: float, rng: np.random.Generator) -> Crop:
    """Up to where the eye still sees objects of this size, which is beyond their contrast."""
    inside = crop.labels > 0
    contrast = abs(crop.values[inside].mean()) if inside.any() else 0.5
    grain = rng.standard_normal(crop.values.shape, np.float32)
    if rng.random() < 0.35:
        grain = blurred(grain, rng.uniform(0.3, 0.7))
    if rng.random() < 0.4:  # photons
        grain *= np.sqrt(0.3 + 0.7 * np.minimum(np.abs(crop.values) / (contrast + 1e-3), 3))
    sigma = contrast * min(diameter / 26, 1.5) * rng.uniform(0.15, 1)
    return crop._replace(values=crop.values + np.float32(sigma) * grain)


def inverted(crop: Crop) -> Crop:
    return crop._replace(values=-crop.values, height=1 - crop.height)


def empty(side: int, rng: np.random.Generator) -> Crop:
    """A field without objects: dark noise, or glass, perhaps as a JPEG holds it."""
    shape = side, side, rng.choice([1, 1, 3])
    pixels = blurred(rng.poisson(np.exp(rng.uniform(-4, 5)), shape), max(rng.uniform(-1.5, 2), 0))
    if rng.random() < 0.5:
        length = rng.choice([60, 120, 300])
        pixels += waves(side, length, rng)[..., None] * pixels.std() * rng.uniform(0, length / 20)
    if rng.random() < 0.4:
        pixels = centred(pixels) * rng.uniform(1, 16) + rng.choice([0, 2, 6, 12, 30, 200, 240])
        pixels = through_jpeg(pixels, rng)
    nothing = np.zeros((side, side), np.int32)
    return Crop(pixels, None, nothing, nothing == 0)


def compressed_as_jpeg(crop: Crop, rng: np.random.Generator) -> Crop:
    """One band may be exported in a colour, whose detail JPEG keeps less well."""
    low, high = crop.values.min(), crop.values.max()
    gain = rng.uniform(50, 255) / (high - low + 1e-6)
    levels, hue = (crop.values - low) * gain, np.float32([1])
    if crop.values.shape[-1] == 1 and rng.random() < 0.5:
        hue = np.float32(rng.choice([[0, 0, 1], [0, 0, 1], [0, 1, 0], [1, 0, 0], [0, 1, 1]]))
        levels = through_jpeg(levels * hue, rng) @ hue[:, None] / (hue @ hue)
    else:
        levels = through_jpeg(levels, rng)
    return crop._replace(values=levels / np.float32(gain) + low)


def through_jpeg(
    levels: np.ndarray, rng: np.random.Generator, least_quality: int = 30
) -> np.ndarray:
    file, image = BytesIO(), Image.fromarray(np.uint8(levels.clip(0, 255).round().squeeze()))
    image.save(file, "JPEG", quality=int(rng.uniform(least_quality, 95)))
    return np.atleast_3d(np.float32(Image.open(file)))


def _shaded(crop: Crop, rng: np.random.Generator) -> Crop:
    light = waves(len(crop.labels), rng.uniform(150, 400), rng)[..., None]
    values = crop.values * np.exp(rng.uniform(0, 0.5) * light) + rng.uniform(0, 1.5) * light
    return crop._replace(values=values)


def _clipped(crop: Crop, rng: np.random.Generator) -> Crop:
    """As by too long an exposure, or a black level that was set too high."""
    if rng.random() < 0.5:
        values = np.minimum(crop.values, max(crop.values.max() * rng.uniform(0.4, 0.9), 0.3))
    else:
        floor = np.quantile(crop.values[::4, ::4], rng.uniform(0.05, 0.5))
        bright = crop.height is not None and crop.height < 0.2
        values = np.maximum(crop.values, floor + 0.04 if bright else min(floor, -0.6))
    return crop._replace(values=values)


@cache
def _stamp(number: int) -> np.ndarray:
    """A word, perhaps over a scale bar, as coverage from 0 to 1."""
    rng = np.random.default_rng(number)
    size, sheet = int(20 * random_factor(rng, 2.2)), Image.new("L", (400, 120))
    pen, text = ImageDraw.Draw(sheet), rng.choice(_NAMES)
    if with_bar := rng.random() < 0.6:
        text = rng.choice(_WORDS).format(rng.choice([5, 10, 20, 25, 50, 80, 100, 200, 500]))
        top, length = 12 + 1.3 * size, size * rng.uniform(1.5, 6)
        pen.rectangle([2, top, 2 + length, top + size * rng.uniform(0.08, 0.5)], fill=255)
    if not with_bar or rng.random() < 0.8:
        bold = int(rng.choice([0, 0, size / 20 + 0.4]))
        pen.text((8, 8), text, 255, ImageFont.load_default(size), stroke_width=bold)
    sheet = sheet.crop(sheet.getbbox())
    return np.float32(sheet.reduce(int(rng.choice([1, 1, 1, 2, 3])))) / 255


def _lettered(crop: Crop, rng: np.random.Generator) -> Crop:
    side, stamp = len(crop.labels), _stamp(int(rng.integers(2000)))
    stamp = np.rot90(stamp, rng.choice(4, p=(0.85, 0.05, 0.05, 0.05)))[:side, :side]
    top, left = (rng.integers(side - length + 1) for length in stamp.shape)
    cover = np.zeros((side, side, 1), np.float32)
    cover[top : top + len(stamp), left : left + stamp.shape[1], 0] = stamp
    low, high = crop.values.min(), crop.values.max()
    beyond = rng.choice([0, rng.uniform(0, 1), rng.uniform(0, 6)])
    white = rng.random() < (0.95 if high > -2 * low else 0.4)
    ink = np.float32(max(high, 0.7) + beyond if white else min(low, -0.7) - beyond / 3)
    values = crop.values + cover * (ink - crop.values)
    hidden = label_means(crop.labels, cover > 0.5) > 0.5
    return crop._replace(values=values, labels=crop.labels * ~hidden[crop.labels])


def _specked(crop: Crop, rng: np.random.Generator) -> Crop:
    """Dust that saturates the camera, and clumps of hot pixels."""
    values, side = crop.values.copy(), len(crop.labels)
    for _ in range(rng.integers(1, 6)):
        (y, x), size = rng.integers(side, size=2), rng.choice([1, 2, 2, 3, 4, 5, 7])
        values[y : y + size, x : x + size + rng.integers(2)] = 25 * random_factor(rng, 5)
    return crop._replace(values=blurred(values, 0.6) if rng.random() < 0.2 else values)


def _in_margin(crop: Crop, rng: np.random.Generator) -> Crop:
    """As stitching, turning or a round field of view leave it."""
    side = len(crop.labels)
    y, x = np.indices((side, side), np.float32) / side - 0.5
    angle = rng.choice([0, rng.uniform(0, 1.6), rng.normal(0, 0.1)])
    u, v = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
    limits = np.where(rng.random(4) < rng.choice([0.4, 1]), rng.uniform(0.12, 0.5, 4), 1)
    if (draw := rng.random()) < 0.2:
        outside = np.hypot(u, v) > rng.uniform(0.3, 0.6)
    elif draw < 0.4:  # a missing tile
        outside = (u > rng.uniform(-0.2, 0.3)) & (v > rng.uniform(-0.2, 0.3))
    else:
        outside = (u > limits[0]) | (-u > limits[1]) | (v > limits[2]) | (-v > limits[3])
    beyond = rng.choice([0.3, 3]) * random_factor(rng, 5)
    fill = crop.values.min() - beyond if rng.random() < 0.8 else crop.values.max() + beyond / 3
    values = np.where(outside[..., None], np.float32(fill), crop.values)
    return Crop(values, None, crop.labels * ~outside, crop.mask)
