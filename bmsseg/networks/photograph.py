"""The U-Net that finds outlines in a photograph, and describes its surfaces.

The numbers in the names are strides. `deep.py` gives it another source for its coarsest map.
"""

from functools import cache
from pathlib import Path

import numpy as np

from bmsseg.networks import convolution
from bmsseg.networks.layers import AddEnlarged, Convolve, Layer, Map, Weights
from bmsseg.networks.sizes import padded

WEIGHTS = Path(__file__).with_suffix(".npz")
SHARED_LAYERS = {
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
}
LAYERS = SHARED_LAYERS | {"at8": Layer(48, 48), "to16": Layer(48, 64, stride=2)}
# The sides of an input must be multiples of the coarsest map's stride.
STRIDE = 16
# Channels of the output: the log odds of an outline, then a descriptor of what lies there.
OUTLINE, DESCRIPTOR = 0, slice(1, None)
CHANNELS = 12
# Lab, in shares of the lightness range, is centred and scaled to about unit spread.
INPUT_CENTRE = (0.5, 0.0, 0.0)
INPUT_GAIN = (4.0, 6.0, 6.0)


def forward(image: Map, convolve: Convolve, add_enlarged: AddEnlarged, at16: Map = None) -> Map:
    """Map an image to outlines and descriptors at half its size."""

    def added(name: str, values: Map) -> Map:
        return values + convolve(name, values)

    at2 = convolve("stem", image)
    at4 = added("at4", convolve("to4", at2))
    at8 = convolve("to8", at4)
    if at16 is None:
        at8 = added("at8", at8)
        at16 = convolve("to16", at8)
    at16 = added("farther", added("far", added("near", at16)))
    at8 = convolve("back8", add_enlarged(at8, convolve("from16", at16)))
    at4 = convolve("back4", add_enlarged(at4, convolve("from8", at8)))
    return convolve("head", added("back2", add_enlarged(at2, convolve("from4", at4))))


@cache
def shipped_weights(path: Path) -> Weights:
    """Kernels are stored as bytes, with a step for each output."""
    with np.load(path) as stored:
        return {
            name: (stored[f"{name}.weights"] * stored[f"{name}.step"], stored[f"{name}.bias"])
            for name in (key.removesuffix(".bias") for key in stored if key.endswith(".bias"))
        }


def input_of(lab: np.ndarray) -> np.ndarray:
    """From (1 or 3) × rows × columns of Lab."""
    image = np.zeros((*lab.shape[1:], 3), np.float32)
    for band, plane in enumerate(lab):
        image[..., band] = (plane - INPUT_CENTRE[band]) * INPUT_GAIN[band]
    return padded(image, STRIDE, "edge")


def read_photograph(lab: np.ndarray, weights: Weights) -> np.ndarray:
    convolve = convolution.convolving(LAYERS, weights)
    return forward(input_of(lab), convolve, convolution.add_enlarged)[..., :CHANNELS]
