"""Rasters that span several blocks of the lattice, for the tests of tiled runs."""

import numpy as np
from PIL import Image

from tests.commands import PROJECT

HS = 4  # gives blocks of 256 pixels
UTM_TAGS = [  # 10 m pixels in UTM zone 33 north
    (33550, "d", 3, (10.0, 10.0, 0.0), True),
    (33922, "d", 6, (0.0, 0.0, 0.0, 500000.0, 4100000.0, 0.0), True),
    (34735, "H", 16, (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32633), True),
]


def photograph(rows: int = 420, columns: int = 700) -> np.ndarray:
    with Image.open(PROJECT / "images" / "coffee.png") as image:
        pixels = np.array(image.convert("RGB"))[:rows, :columns]
    missing = [(0, rows - pixels.shape[0]), (0, columns - pixels.shape[1]), (0, 0)]
    return np.pad(pixels, missing, "reflect")


def holes(shape: tuple[int, ...]) -> np.ndarray:
    """A mask that hides a whole block, and a slanted band across seams."""
    y, x = np.indices(shape[:2])
    return (np.abs(y + x - 600) > 9) & ((y > 280) | (x > 280))


def volume() -> np.ndarray:
    """Noisy balls, in 2 × 2 × 2 blocks at hs=2."""
    z, y, x = np.indices((100, 98, 104)) % 44 - 22
    noise = np.random.default_rng(0).integers(0, 12, z.shape)
    return (150 * (z * z + y * y + x * x < 300) + noise).astype(np.uint8)
