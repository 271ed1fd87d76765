"""The width of an object, from its size alone."""

import numpy as np


def equivalent_diameter(size: np.ndarray | float, ndim: int) -> np.ndarray:
    """Of a disc of this area, or of a ball of this volume."""
    return 2 * np.sqrt(size / np.pi) if ndim == 2 else np.cbrt(6 * size / np.pi)
