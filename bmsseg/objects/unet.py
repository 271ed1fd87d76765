"""The shape of the network in which each pixel votes for the centre of its object: a U-Net.

It is part of the model file's format. The numbers in the names are strides.
"""

from bmsseg.networks.layers import AddEnlarged, Convolve, Layer, Map

# The sides of an input must be multiples of the coarsest map's stride.
STRIDE = 16
# What a pixel says: the log odds of being inside an object, the offset to its centre in radii, and
# the log of its radius in units of `USUAL_RADIUS`. The head gives these for 2 × 2 pixels at once.
INSIDE, OFFSET, LOG_RADIUS = 0, slice(1, 3), 3
USUAL_RADIUS = 10.0


def layers(bands: int) -> dict[str, Layer]:
    return {
        "stem": Layer(bands + 1, 16, size=4, stride=2),
        "at2": Layer(16, 16),
        "to4": Layer(16, 32, stride=2),
        "at4": Layer(32, 32),
        "to8": Layer(32, 48, stride=2),
        "at8": Layer(48, 48),
        "to16": Layer(48, 64, stride=2),
        "near": Layer(64, 64),
        "far": Layer(64, 64, dilation=2),
        "from16": Layer(64, 48, size=1, rectified=False),
        "back8": Layer(48, 48),
        "again8": Layer(48, 48),
        "from8": Layer(48, 32, size=1, rectified=False),
        "back4": Layer(32, 32),
        "again4": Layer(32, 32),
        "from4": Layer(32, 16, size=1, rectified=False),
        "back2": Layer(16, 16),
        "head": Layer(16, 16, size=1, rectified=False),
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
