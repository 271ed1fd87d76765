"""A U-Net for photographs whose coarsest map comes from DINOv2. Numbers in names are strides."""

from collections.abc import Mapping
from pathlib import Path
from threading import Lock

import numpy as np

from bmsseg.networks import convolution, dinov2, photograph
from bmsseg.networks.layers import AddEnlarged, Convolve, Layer, Map, Weights, padded
from bmsseg.networks.resizing import resized_by_pillow

WEIGHTS = Path(__file__).with_suffix(".npz")
STRIDE = 16
_AFTER = 5, 9, 12  # layers of DINOv2
_NEIGHBOURS = [(y * k, x * k) for k in (1, 2) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
LAYERS = {
    "stem": Layer(3, 16, size=4, stride=2),
    "to4": Layer(16, 32, stride=2),
    "at4": Layer(32, 32),
    "to8": Layer(32, 48, stride=2),
    "near": Layer(64, 64),
    "far": Layer(64, 64, dilation=2),
    "farther": Layer(64, 64, dilation=4),
    "from16": Layer(64, 48, size=1, rectified=False),
    "back8": Layer(48, 48),
    "from8": Layer(48, 32, size=1, rectified=False),
    "back4": Layer(32, 32),
    "from4": Layer(32, 16, size=1, rectified=False),
    "back2": Layer(16, 16),
    "head": Layer(16, 16, size=1, rectified=False),
    "patches": Layer(len(_AFTER) * dinov2.WIDTH, 64, size=1, rectified=False),
    "likeness": Layer(len(_AFTER) * len(_NEIGHBOURS), 64, rectified=False),
    "meaning": Layer(len(_AFTER) * dinov2.WIDTH, 16, size=1, rectified=False),
}
_BLAS = Lock()  # its number of threads is the whole process's


def forward(
    image: Map, patches: Map, likeness: Map, convolve: Convolve, add_enlarged: AddEnlarged
) -> tuple[Map, Map]:
    """Outlines and descriptors as `photograph.forward` gives them, and more for each patch."""

    def added(name: str, values: Map) -> Map:
        return values + convolve(name, values)

    at2 = convolve("stem", image)
    at4 = added("at4", convolve("to4", at2))
    at8 = convolve("to8", at4)
    at16 = convolve("patches", patches) + convolve("likeness", likeness)
    at16 = added("farther", added("far", added("near", at16)))
    at8 = convolve("back8", add_enlarged(at8, convolve("from16", at16)))
    at4 = convolve("back4", add_enlarged(at4, convolve("from8", at8)))
    at2 = added("back2", add_enlarged(at2, convolve("from4", at4)))
    return convolve("head", at2), convolve("meaning", patches)


def patches_of(
    rgb: np.ndarray, pretrained: Mapping[str, np.ndarray], workers: int | None
) -> np.ndarray:
    """DINOv2's features for each square of `STRIDE` pixels. `rgb` runs from 0 to 1."""
    from threadpoolctl import threadpool_limits

    rgb = padded(rgb.astype(np.float32), STRIDE, "edge")
    seen = resized_by_pillow(rgb, tuple(side // STRIDE * dinov2.PATCH for side in rgb.shape[:2]))
    with _BLAS, threadpool_limits(1, "blas"):
        patches = dinov2.describe_patches(seen, pretrained, _AFTER, workers)
    return patches.reshape(*patches.shape[:2], -1)


def likeness_of(patches: np.ndarray) -> np.ndarray:
    """Cosines between neighbours, which tell an outline whatever the objects are."""
    rows, columns, _ = patches.shape
    own = patches.astype(np.float32).reshape(rows, columns, len(_AFTER), -1)
    own -= own.mean((0, 1))
    own /= np.linalg.norm(own, axis=-1, keepdims=True) + 1e-6
    around = np.pad(own, ((2, 2), (2, 2), (0, 0), (0, 0)), "edge")
    others = (around[2 + y :, 2 + x :][:rows, :columns] for y, x in _NEIGHBOURS)
    cosines = np.concatenate([np.einsum("yxlk,yxlk->yxl", own, other) for other in others], -1)
    return 4 * (cosines - 0.6)  # about unit spread


def read_photograph(lab: np.ndarray, patches: np.ndarray, weights: Weights) -> np.ndarray:
    inputs = photograph.input_of(lab, STRIDE), patches, likeness_of(patches)
    fine, coarse = forward(
        *inputs, convolution.convolving(LAYERS, weights), convolution.add_enlarged
    )
    return np.concatenate([fine, resized_by_pillow(coarse, fine.shape[:2])], -1)
