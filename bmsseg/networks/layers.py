"""What networks are made of. Each is written once, for NumPy and for fitting in PyTorch."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

# By layer: the kernel, as rows × columns × inputs × outputs, and the bias.
Weights = dict[str, tuple[np.ndarray, np.ndarray]]
Map = Any  # rows × columns × channels, or a batch of tensors
Convolve = Callable[[str, Map], Map]  # applies the layer of this name
AddEnlarged = Callable[[Map, Map], Map]  # adds the second, at twice its size, to the first


class Layer(NamedTuple):
    """One convolution. Outputs are multiples of 16, to fill whole vectors."""

    inputs: int
    outputs: int
    size: int = 3
    stride: int = 1
    dilation: int = 1
    rectified: bool = True

    @property
    def padding(self) -> int:
        return self.dilation * (self.size - 1) // 2


def padded(values: np.ndarray, multiple: int, mode: Literal["constant", "edge"]) -> np.ndarray:
    rows, columns = (-length % multiple for length in values.shape[:2])
    return np.pad(values, ((0, rows), (0, columns), (0, 0)), mode) if rows or columns else values
