"""Bring a map to the size that a network takes, or back."""

from typing import Literal

import numpy as np


def padded(values: np.ndarray, multiple: int, mode: Literal["constant", "edge"]) -> np.ndarray:
    rows, columns = (-length % multiple for length in values.shape[:2])
    return np.pad(values, ((0, rows), (0, columns), (0, 0)), mode) if rows or columns else values


def resized(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Rows × columns × bands of float32, interpolated, or averaged where they shrink."""
    if values.shape[:2] == shape:
        return values
    from PIL import Image

    bands = map(Image.fromarray, np.moveaxis(values, -1, 0))
    size, method = (shape[1], shape[0]), Image.Resampling.BILINEAR
    return np.stack([np.asarray(band.resize(size, method)) for band in bands], -1)
