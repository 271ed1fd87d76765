"""Pictures of known geometry: soft shapes, thin lines and text."""

import io

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from tests.pictures import noisy

# Ground, then figure.
PAIRS = {
    "bright": (40, 210),
    "dark": (230, 60),
    "faint": (100, 160),
    "red on blue": ((40, 60, 200), (210, 50, 40)),
    "yellow on green": ((30, 110, 50), (240, 220, 80)),
}


def figure(name, side=128):
    y, x = np.mgrid[:side, :side] - np.array([side / 2 + 0.3, side / 2 - 1.4])[:, None, None]
    along, across = 0.8 * x + 0.6 * y, 0.8 * y - 0.6 * x
    return {
        "disc": np.hypot(y, x) < side / 4,
        "square": np.maximum(abs(along), abs(across)) < side / 4,
        "half plane": along > 0,
    }[name]


def painted(share, pair, noise=0.0, jpeg=None, seed=0):
    """`share` is how much of each pixel the figure covers."""
    ground, colour = np.array(PAIRS[pair], float)
    image = noisy(ground + np.multiply.outer(share, colour - ground), noise, seed)
    if jpeg is None:
        return image
    Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=jpeg)
    return np.array(Image.open(file))


def blurred(inside, sigma):
    return ndimage.gaussian_filter(inside.astype(float), sigma, mode="nearest")


def farthest_error(found, truth):
    """How far from the true boundary the worst wrong pixel lies."""
    depth = ndimage.distance_transform_edt(truth) + ndimage.distance_transform_edt(~truth)
    return depth[found != truth].max(initial=0)


def line(degrees, side=160, width=1, smooth=False):
    """How much of each pixel a line through the middle covers."""
    zoom = 8 if smooth else 1
    step = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]) * 0.4 * side
    ends = np.rint(zoom * np.concatenate([side / 2 - step, side / 2 + step])).tolist()
    canvas = Image.new("L", (zoom * side,) * 2)
    ImageDraw.Draw(canvas).line(ends, 255, width * zoom)
    return np.array(canvas.reduce(zoom)) / 255


def text(words, size):
    canvas = Image.new("L", (size * len(words), 3 * size))
    ImageDraw.Draw(canvas).text((size, size), words, 255, ImageFont.load_default(size))
    return np.array(canvas) / 255


def pixels_as_shape(chosen):
    """The union of their squares, with x as the column."""
    import shapely

    rows, columns = np.nonzero(chosen)
    return shapely.union_all(shapely.box(columns, rows, columns + 1, rows + 1))
