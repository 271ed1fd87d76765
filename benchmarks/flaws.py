"""What ordinary flaws do to a grey fluorescence image, as a 16-bit camera gives it."""

from io import BytesIO

import numpy as np
from PIL import Image, ImageDraw, ImageFont


def from_camera(light: np.ndarray) -> np.ndarray:
    noise = np.random.default_rng(0).normal(0, 6, light.shape)
    return (1000 + 20.0 * light + noise).astype(np.uint16)


def _unflawed(image, truth):
    return from_camera(image), truth


def _margin(image, truth):
    return np.pad(from_camera(image), (40, 9)), np.pad(truth, (40, 9))


def _turned(image, truth):
    pair = (Image.fromarray(each.astype(np.int32)) for each in (from_camera(image), truth))
    return tuple(np.array(each.rotate(8, expand=True)) for each in pair)


def _speck(image, truth):
    pixels, (y, x) = from_camera(image), np.indices(image.shape)
    pixels[np.hypot(y - 60, x - 90) < 6] = 65535
    return pixels, truth


def _hot_pixels(image, truth):
    hot = np.random.default_rng(1).random(image.shape) < 1 / 500
    return np.where(hot, 65535, from_camera(image)).astype(np.uint16), truth


def _ramp(image, truth):
    return from_camera(image + np.linspace(0, 2 * np.percentile(image, 99), image.shape[1])), truth


def _vignette(image, truth):
    y, x = (np.linspace(-1, 1, length) for length in image.shape)
    light = np.exp(-0.6 * (y[:, None] ** 2 + x**2))
    return from_camera((image + np.percentile(image, 99)) * light), truth


def _in_colour(image, hue):
    return Image.fromarray(np.uint8(image[..., None] * (255 / image.max()) * hue))


def _blue_jpeg(image, truth):
    _in_colour(image, (0, 0, 1)).save(file := BytesIO(), "JPEG", quality=75)
    return np.array(Image.open(file)), truth


def _green_jpeg(image, truth):
    _in_colour(image, (0, 1, 0)).save(file := BytesIO(), "JPEG", quality=50)
    return np.array(Image.open(file)), truth


def _scale_bar(image, truth):
    picture, (height, width) = _in_colour(image, (0, 0, 1)), image.shape
    pen = ImageDraw.Draw(picture)
    pen.rectangle([width - 90, height - 16, width - 10, height - 11], fill="white")
    pen.text((width - 78, height - 40), "50 um", fill="white", font=ImageFont.load_default(18))
    return np.array(picture), truth


# Each gives the flawed image and its true labels.
FLAWS = {
    "none": _unflawed,
    "a margin of zeros": _margin,
    "turned, in zeros": _turned,
    "a saturated speck": _speck,
    "one hot pixel in 500": _hot_pixels,
    "brighter to one side": _ramp,
    "vignetting": _vignette,
    "blue JPEG of quality 75": _blue_jpeg,
    "green JPEG of quality 50": _green_jpeg,
    "a scale bar with letters": _scale_bar,
}
