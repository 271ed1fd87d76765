"""The shape of the small network that reads a photograph, shared by training and inference."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

Map = TypeVar("Map")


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
OUTLINE = 0
DESCRIPTOR = slice(1, 9)
# Lab, in shares of the lightness range, is centred and scaled to about unit spread.
INPUT_CENTRE = (0.5, 0.0, 0.0)
INPUT_GAIN = (4.0, 6.0, 6.0)


def forward(
    image: Map, convolve: Callable[[str, Map], Map], add_enlarged: Callable[[Map, Map], Map]
) -> Map:
    """Map an image to outlines and descriptors at half its size."""
    fine = convolve("fine", convolve("stem", image))
    middle = convolve("middle", convolve("to_middle", fine))
    coarse = convolve("near", convolve("to_coarse", middle))
    coarse = coarse + convolve("farther", convolve("far", coarse))  # type: ignore[operator]
    middle = convolve("middle_out", add_enlarged(middle, coarse))
    return convolve("head", convolve("fine_out", add_enlarged(fine, middle)))
