"""The small network that finds outlines in a photograph, and describes its surfaces."""

from functools import cache
from pathlib import Path

import numpy as np

from bmsseg.networks import convolution
from bmsseg.networks.layers import AddEnlarged, Convolve, Layer, Map, Weights, padded

WEIGHTS = Path(__file__).with_suffix(".npz")
LAYERS = {
    "stem": Layer(3, 16, size=4, stride=2),
    "fine": Layer(16, 16),
    "to_middle": Layer(16, 32, stride=2),
    "middle": Layer(32, 32),
    "to_coarse": Layer(32, 32, stride=2),
    "near": Layer(32, 32),
    "far": Layer(32, 32, dilation=2),
    "farther": Layer(32, 32, dilation=4),
    "middle_out": Layer(32, 16),
    "fine_out": Layer(16, 16),
    "head": Layer(16, 16, size=1, rectified=False),
}
# The sides of an input must be multiples of the coarsest map's stride.
STRIDE = 8
# Channels of the output: the log odds of an outline, then a descriptor of what lies there.
OUTLINE, DESCRIPTOR = 0, slice(1, None)
CHANNELS = 9
# Lab, in shares of the lightness range, is centred and scaled to about unit spread.
INPUT_CENTRE = (0.5, 0.0, 0.0)
INPUT_GAIN = (4.0, 6.0, 6.0)


def forward(image: Map, convolve: Convolve, add_enlarged: AddEnlarged) -> Map:
    """Map an image to outlines and descriptors at half its size."""
    fine = convolve("fine", convolve("stem", image))
    middle = convolve("middle", convolve("to_middle", fine))
    coarse = convolve("near", convolve("to_coarse", middle))
    coarse = coarse + convolve("farther", convolve("far", coarse))
    middle = convolve("middle_out", add_enlarged(middle, coarse))
    return convolve("head", convolve("fine_out", add_enlarged(fine, middle)))


@cache
def shipped_weights(path: Path) -> Weights:
    """Kernels are stored as bytes, with a step for each output."""
    with np.load(path) as stored:
        return {
            name: (stored[f"{name}.weights"] * stored[f"{name}.step"], stored[f"{name}.bias"])
            for name in (key.removesuffix(".bias") for key in stored if key.endswith(".bias"))
        }


def input_of(lab: np.ndarray, stride: int) -> np.ndarray:
    """From (1 or 3) × rows × columns of Lab."""
    image = np.zeros((*lab.shape[1:], 3), np.float32)
    for band, plane in enumerate(lab):
        image[..., band] = (plane - INPUT_CENTRE[band]) * INPUT_GAIN[band]
    return padded(image, stride, "edge")


def read_photograph(lab: np.ndarray, weights: Weights) -> np.ndarray:
    convolve = convolution.convolving(LAYERS, weights)
    return forward(input_of(lab, STRIDE), convolve, convolution.add_enlarged)[..., :CHANNELS]
