"""The shape of the network in which each pixel votes for the centre of its object: a U-Net.

It is part of the model file's format. The numbers in the names are strides.
"""

from collections.abc import Sequence

from bmsseg.networks.layers import AddEnlarged, Convolve, Layer, Map

# The sides of an input must be multiples of the coarsest map's stride.
STRIDE = 16
# What a pixel says: the log odds of being inside an object, the offset to its centre in radii, and
# the log of its radius in units of `USUAL_RADIUS`. The head gives these for 2 × 2 pixels at once.
INSIDE, OFFSET, LOG_RADIUS = 0, slice(1, 3), 3
USUAL_RADIUS = 10.0


def layers(bands: int, widths: Sequence[int]) -> dict[str, Layer]:
    """`widths` are the numbers of channels at the strides 2, 4, 8 and 16."""
    at2, at4, at8, at16 = widths
    return {
        "stem": Layer(bands + 1, at2, size=4, stride=2),
        "at2": Layer(at2, at2),
        "to4": Layer(at2, at4, stride=2),
        "at4": Layer(at4, at4),
        "to8": Layer(at4, at8, stride=2),
        "at8": Layer(at8, at8),
        "to16": Layer(at8, at16, stride=2),
        "near": Layer(at16, at16),
        "far": Layer(at16, at16, dilation=2),
        "from16": Layer(at16, at8, size=1, rectified=False),
        "back8": Layer(at8, at8),
        "again8": Layer(at8, at8),
        "from8": Layer(at8, at4, size=1, rectified=False),
        "back4": Layer(at4, at4),
        "again4": Layer(at4, at4),
        "from4": Layer(at4, at2, size=1, rectified=False),
        "back2": Layer(at2, at2),
        "head": Layer(at2, 16, size=1, rectified=False),
    }


def forward(image: Map, convolve: Convolve, add_enlarged: AddEnlarged) -> Map:
    def added(name: str, values: Map) -> Map:
        return values + convolve(name, values)

    at2 = convolve("at2", convolve("stem", image))
    at4 = added("at4", convolve("to4", at2))
    at8 = added("at8", convolve("to8", at4))
    at16 = added("far", added("near", convolve("to16", at8)))
    at8 = added("again8", convolve("back8", add_enlarged(at8, convolve("from16", at16))))
    at4 = added("again4", convolve("back4", add_enlarged(at4, convolve("from8", at8))))
    return convolve("head", added("back2", add_enlarged(at2, convolve("from4", at4))))
