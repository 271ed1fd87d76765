"""Rasters that span several blocks, and rasters with a place on the Earth."""

import warnings

import numpy as np
import rasterio
from PIL import Image

from bmsseg.compiled.indexing import Lookup
from bmsseg.labels.blocks import FrameLabels
from tests.commands import PROJECT

HS = 4  # gives blocks of 256 pixels
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
UNPLACED = {"crs": None, "transform": None}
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


def in_blocks(labels, grid) -> FrameLabels:
    """Each block numbers the labels that it holds in its own way."""
    parts = [np.unique(labels[block.core], return_inverse=True) for block in grid.blocks()]
    nodes = [Lookup(np.arange(len(own), dtype="u4"), raster.astype("u4")) for own, raster in parts]
    return FrameLabels.of(grid, nodes, [own.astype(np.int32) for own, _ in parts])


def save_geotiff(path, bands, driver="GTiff", describe=lambda raster: None, **how):
    """As GDAL writes it. `bands` come last."""
    bands = np.atleast_3d(bands)
    height, width, count = bands.shape
    with (
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.open(
            path, "w", driver, width, height, count, dtype=bands.dtype, **PLACE | how
        ) as raster,
    ):
        describe(raster)
        raster.write(np.moveaxis(bands, -1, 0))
    return path
