"""The network for photographs, as a head on DINOv2: that gives it its coarsest map."""

from collections.abc import Mapping
from pathlib import Path
from threading import Lock

import numpy as np

from bmsseg.networks import convolution, dinov2, photograph
from bmsseg.networks.layers import AddEnlarged, Convolve, Layer, Map, Weights
from bmsseg.networks.photograph import STRIDE
from bmsseg.networks.sizes import padded, resized

WEIGHTS = Path(__file__).with_suffix(".npz")
_AFTER = 5, 9, 12  # layers of DINOv2
_NEIGHBOURS = [(y * k, x * k) for k in (1, 2) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
LAYERS = photograph.SHARED_LAYERS | {
    "patches": Layer(len(_AFTER) * dinov2.WIDTH, 64, size=1, rectified=False),
    "likeness": Layer(len(_AFTER) * len(_NEIGHBOURS), 64, rectified=False),
    "meaning": Layer(len(_AFTER) * dinov2.WIDTH, 16, size=1, rectified=False),
}
_BLAS = Lock()  # its number of threads is the whole process's


def forward(
    image: Map, patches: Map, likeness: Map, convolve: Convolve, add_enlarged: AddEnlarged
) -> tuple[Map, Map]:
    """The output of `photograph.forward`, and more descriptors for each patch."""
    at16 = convolve("patches", patches) + convolve("likeness", likeness)
    return photograph.forward(image, convolve, add_enlarged, at16), convolve("meaning", patches)


def patches_of(
    rgb: np.ndarray, pretrained: Mapping[str, np.ndarray], workers: int | None
) -> np.ndarray:
    """DINOv2's features for each square of `STRIDE` pixels. `rgb` runs from 0 to 1."""
    from threadpoolctl import threadpool_limits

    rgb = padded(rgb.astype(np.float32), STRIDE, "edge")
    seen = resized(rgb, tuple(side // STRIDE * dinov2.PATCH for side in rgb.shape[:2]))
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
    inputs = photograph.input_of(lab), patches, likeness_of(patches)
    fine, coarse = forward(
        *inputs, convolution.convolving(LAYERS, weights), convolution.add_enlarged
    )
    return np.concatenate([fine, resized(coarse, fine.shape[:2])], -1)
